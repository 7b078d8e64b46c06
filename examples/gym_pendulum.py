"""A policy that spins Gymnasium's pendulum as fast as it can is kept under 7 rad/s."""

import gymnasium
import numpy as np
import sympy as sp

import safehold as sh

angle, w, u, error = sp.symbols("angle w u error")
pendulum = sh.Model(
    dynamics={angle: w, w: 15 * sp.sin(angle) + 3 * u + error},
    inputs={u: (-2, 2)},
    disturbances={error: (-1, 1)},  # The environment takes coarse Euler steps.
    barriers={"spin": 49 - w**2},
)

for mode, options in [("off", {}), ("backup", {"rate": 20})]:
    env = sh.gym.SafeActions(
        gymnasium.make("Pendulum-v1"),
        sh.SafetyFilter(pendulum, mode, **options),
        state=lambda obs: [np.arctan2(obs[1], obs[0]), obs[2]],
    )
    obs, info = env.reset(seed=0)
    least, truncated = info["safehold"]["barriers"]["spin"], False
    while not truncated:
        obs, reward, terminated, truncated, info = env.step([2 * np.sign(obs[2])])
        least = min(least, info["safehold"]["barriers"]["spin"])
    print(f"{mode}: the least barrier value was {least:.3f}")
