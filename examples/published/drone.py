"""A velocity-controlled drone in a box dodges a moving ball. Each barrier has its own alpha.

The sizes, gains and rate are those of the drone example in danielpmorton/cbfpy. Time is a state.
"""

import sympy as sp

import safehold as sh

t = sp.Symbol("t")
p, u = sp.Matrix(sp.symbols("p1:4")), sp.Matrix(sp.symbols("u1:4"))
ball_velocity = sp.Matrix([-0.5, 0, 0])
from_ball = p - (sp.Matrix([3, 0.1, 1]) + t * ball_velocity)
distance = sp.sqrt(from_ball.dot(from_ball))

model = sh.Model(
    name="drone",
    dynamics=([*p, t], [*u, 1]),
    inputs=u,
    barriers={
        "ball": sh.Barrier(distance - 2 * ball_velocity.dot(from_ball) / distance - 0.6, alpha=3),
        "low": sh.Barrier(p - sp.Matrix([-2, -2, 0.7]), alpha=1),
        "high": sh.Barrier(sp.Matrix([2, 2, 2]) - p, alpha=1),
    },
    nominal=sp.Matrix([0, 0, 1]) - p,
    region={tuple(p): (-2.1, 2.1), t: (0, 14)},
    defaults={
        "duration": 12,
        "initial": {"p1": 0, "p2": 0, "p3": 1, "t": 0},
        "sampling": {"rate": 300},
    },
)
