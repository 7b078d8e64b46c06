"""`safehold.gym.SafeActions`, round a cart that moves in closed form, and Gymnasium's pendulum."""

import doctest
import pickle
import re
import runpy
import sys
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import sympy as sp
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import ClipAction, TransformAction, vector

import safehold as sh
from safehold.gym import SafeActions
from searches import lags

ROOT = Path(__file__).parents[3]
p, v, u = sp.symbols("p v u")
CART = sh.Model(dynamics={p: v, v: u}, inputs={u: (-4, 4)}, barriers={"wall": 10 - p})


class Cart(gymnasium.Env):
    """Its action is the acceleration over `scale`. The seed sets its start and its length."""

    dt = 0.05

    def __init__(self, scale=1.0, most=4.0):
        self.scale = scale
        self.action_space = spaces.Box(-most / scale, most / scale, (1,))
        self.observation_space = spaces.Box(-1e6, 1e6, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.left = (
            np.array([self.np_random.uniform(5, 9), 0]),
            self.np_random.integers(20, 40),
        )
        return self.x.astype(np.float32), {"theirs": 1}

    def step(self, action):
        assert self.action_space.dtype == action.dtype and action.shape == (1,)
        a, (p, v) = float(action[0]) * self.scale, self.x
        self.x, self.left = np.array([p + v / 20 + a / 800, v + a / 20]), self.left - 1
        return self.x.astype(np.float32), 0.0, False, bool(self.left == 0), {"theirs": 1}


def make_guard(**settings):
    return sh.SafetyFilter(CART, "hold", rate=20, alpha=3, **settings)


def furthest(env, push=4.0, steps=600):
    env.reset(seed=0)
    env.unwrapped.left, most = -1, 0.0
    for _ in range(steps):
        observation, *_, info = env.step([push])
        most = max(most, env.unwrapped.x[0])
    assert info["theirs"] and info["safehold"]["barriers"] == {"wall": 10 - float(observation[0])}
    return most, info["safehold"]


def test_a_reckless_policy_reaches_the_wall_and_does_not_pass_it():
    most, info = furthest(SafeActions(Cart(), make_guard()))
    assert 9.99 < most <= 10 < furthest(SafeActions(Cart(), sh.SafetyFilter(CART, "off")))[0]
    assert info["status"] is sh.Status.OK and info["input"] < 1 < info["desired"]


def test_single_precision_is_allowed_for():
    wall = 1e6 + 0.02  # A cart that is 1 cm past it still reads 1e6.
    guard = sh.SafetyFilter(CART.replace(barriers={"wall": wall - p}), "hold", rate=20, alpha=3)
    (env := SafeActions(Cart(), guard)).reset(seed=0)
    env.unwrapped.x[0] = wall - 5
    for _ in range(600):
        env.step([4.0])
        assert env.unwrapped.x[0] <= wall
    assert env.unwrapped.x[0] > wall - 1


def test_a_lagged_state_that_is_not_observed_is_not_taken_as_measured():
    """At 0.85 the cart is safe at rest, and not at full speed."""
    for observed, status in [([0.85], sh.Status.INFEASIBLE), ([0.85, 0.0], sh.Status.OK)]:
        guard = sh.SafetyFilter(lags.CART, "hold", rate=20, alpha=4)
        env = SafeActions(Cart(most=1), guard, state=lambda obs, *, x=observed: x)
        env.reset(seed=0)
        assert env.step([1.0])[-1]["safehold"]["status"] == status


def test_the_policy_acts_in_the_models_units_or_in_the_environments():
    expected = furthest(SafeActions(Cart(), make_guard()), steps=30)[0]
    how = {"state": lambda obs, env: env.x.astype(np.float32), "action": lambda u: u / 4}
    env = SafeActions(Cart(4), make_guard(), **how)
    assert env.action_space == spaces.Box(-4, 4, (1,)) and furthest(env, steps=30)[0] == expected
    env = SafeActions(Cart(4), make_guard(), **how, desired=lambda a: 4 * a[0])
    assert env.action_space == spaces.Box(-1, 1, (1,)) and furthest(env, 1, 30)[0] == expected


@pytest.mark.filterwarnings("ignore:.*WARN")
def test_it_passes_gymnasiums_checks():
    check_env(SafeActions(Cart(), make_guard(delay=0.1)), skip_render_check=True)
    env = SafeActions(
        gymnasium.make("Pendulum-v1"),
        make_guard(),
        state=lambda obs: obs[1:],
        action=lambda u: u / 2,
    )
    check_env(env, skip_render_check=True)
    assert isinstance(env.spec.make(), SafeActions)


def alone(seed, steps, mode):
    """The inputs and barriers of a lone environment, as a vector would see them."""
    env, found = SafeActions(Cart(), make_guard(delay=0.1)), []
    env.reset(seed=seed)
    while len(found) < steps:
        *_, truncated, info = env.step([4.0])
        found.append((info["safehold"]["input"][0], info["safehold"]["barriers"]["wall"]))
        if truncated:
            start = env.reset()[1]["safehold"]["barriers"]["wall"]
            found += [(0.0, start)] * (mode == AutoresetMode.NEXT_STEP)
    return found[:steps]


@pytest.mark.parametrize(
    ("kind", "mode"),
    [
        *((None, mode) for mode in AutoresetMode),
        (SyncVectorEnv, AutoresetMode.NEXT_STEP),
        pytest.param(AsyncVectorEnv, AutoresetMode.NEXT_STEP, marks=pytest.mark.slow),
    ],
)
def test_environments_of_a_vector_share_no_memory(kind, mode):
    guard = make_guard(delay=0.1)
    if kind:
        envs = kind([lambda: SafeActions(Cart(), guard)] * 3)
    else:
        envs = SafeActions(SyncVectorEnv([Cart] * 3, autoreset_mode=mode), guard)
    envs.reset(seed=[0, 1, 2])
    found = []
    for _ in range(90):
        *_, truncated, info = envs.step(np.full((3, 1), 4, np.float32))
        ours = info["safehold"]
        found.append(list(zip(ours["input"][:, 0], ours["barriers"]["wall"], strict=True)))
        if mode == AutoresetMode.DISABLED and truncated.any():
            envs.reset(options={"reset_mask": truncated})
    envs.close()
    for seed in range(3):
        assert [row[seed] for row in found] == alone(seed, 90, mode)


def test_each_episode_is_recorded_to_its_last_state(tmp_path):
    envs = SyncVectorEnv([Cart] * 2)
    envs = SafeActions(envs, sh.SafetyFilter(CART, "off"), record=tmp_path)
    envs.reset(seed=0)
    lowest = np.inf
    for _ in range(45):
        found = envs.step(np.full((2, 1), 4.0))[-1]["safehold"]
        lowest = min(lowest, found["barriers"]["wall"].min())
    envs.close()
    runs = [sh.load_run(folder) for folder in sorted(tmp_path.iterdir())]
    assert len(runs) == len(envs.runs) == 4 and all(run.replay()["match"] for run in runs)
    assert min(run.summary["min_h"] for run in runs) == lowest < 0
    assert runs[0].t[1] == 0.05


def test_it_warns_of_what_voids_the_guarantee():
    with pytest.warns(match="dt is 0.05 s and the filter's period 0.02 s"):
        SafeActions(Cart(), sh.SafetyFilter(CART, "hold", rate=50))
    env = SafeActions(Cart(most=0.5), make_guard())
    env.reset(seed=0)
    with warnings.catch_warnings(action="error"):
        env.step([0.5])
    with pytest.warns(match="outside the environment's Box"):
        env.step([-4.0])


def narrow():
    return Cart(most=0.5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gymnasium.Wrapper(ClipAction(narrow())),
        lambda: vector.ClipAction(SyncVectorEnv([narrow])),
        lambda: SyncVectorEnv([lambda: ClipAction(narrow())]),
    ],
)
def test_it_sees_through_a_clip_action(make):
    (env := SafeActions(make(), make_guard())).reset(seed=0)
    with warnings.catch_warnings(action="error"):
        env.step(np.full(env.action_space.shape, -0.5))
    with pytest.warns(match=r"outside the environment's Box\(-0.5, 0.5"):
        env.step(np.full(env.action_space.shape, -4.0))


def test_it_warns_of_what_is_hidden_in_a_wrapper_or_another_process():
    with pytest.warns(match="ClipAction whose bounds cannot be seen"):
        SafeActions(TransformAction(ClipAction(narrow()), np.negative, None), make_guard())
    for make, words in [
        (lambda: ClipAction(narrow()), "ClipAction whose bounds cannot be seen"),
        (lambda: gymnasium.make("Pendulum-v1"), "dt is 0.05 s and the filter's period 0.02 s"),
        (lambda: gymnasium.make("MountainCarContinuous-v0"), ""),  # It has no dt.
    ]:
        with warnings.catch_warnings(record=True, action="always") as said:
            envs = SafeActions(AsyncVectorEnv([make]), sh.SafetyFilter(CART, "hold", rate=50))
        envs.env.reset()
        envs.close()
        assert words in " ".join(str(warning.message) for warning in said)


def test_whole_number_actions_are_safe_with_a_disturbance_for_their_rounding():
    d = sp.Symbol("d")
    model = CART.replace(dynamics={p: v, v: u + d}, disturbances={d: (-0.5, 0.5)})
    (cart := Cart()).action_space = spaces.Box(-4, 4, (1,), np.int64)
    with pytest.warns(match="rounded to the nearest int64"):
        most, _ = furthest(SafeActions(cart, sh.SafetyFilter(model, "hold", rate=20, alpha=3)))
    assert 9.5 < most <= 10


def test_a_copy_by_pickle_goes_on_as_the_original_does(tmp_path):
    env = SafeActions(Cart(), make_guard(delay=0.1), record=tmp_path)
    for seed in range(2):
        env.reset(seed=seed)
        env.step([4.0])
    twin = pickle.loads(pickle.dumps(env))
    assert SafeActions(Cart(), twin.guard).guard is not twin.guard
    for _ in range(15):
        assert (twin.step([4.0])[0] == env.step([4.0])[0]).all()
    for each in (env, twin):
        each.reset()
        each.step([4.0])
        each.close()
    assert [run.summary["samples"] for run in env.runs + twin.runs] == [2, 17, 2, 2, 2]
    pickle.loads(pickle.dumps(SafeActions(SyncVectorEnv([Cart]), make_guard()))).reset()


@pytest.mark.parametrize("is_vector", [False, True])
def test_a_cost_is_passed_on(is_vector):
    class WithCost(gymnasium.vector.VectorWrapper if is_vector else gymnasium.Wrapper):
        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            return observation, reward, 7.0, *rest

    env = SafeActions(WithCost(SyncVectorEnv([Cart]) if is_vector else Cart()), make_guard())
    env.reset(seed=0)
    _, _, cost, _, _, info = env.step(np.ones(env.action_space.shape))
    assert cost == 7 and info["safehold"]["status"] == sh.Status.OK


def test_the_autoreset_mode_is_the_vectors_own():
    envs = SyncVectorEnv([Cart], autoreset_mode=AutoresetMode.SAME_STEP)
    # In Gymnasium 1.1.0, making a second vector does this to the first.
    envs.metadata["autoreset_mode"] = AutoresetMode.NEXT_STEP
    (envs := SafeActions(envs, make_guard(delay=0.1))).reset(seed=0)
    inputs = [envs.step(np.full((1, 1), 4.0))[-1]["safehold"]["input"][0, 0] for _ in range(60)]
    assert inputs == [row[0] for row in alone(0, 60, AutoresetMode.SAME_STEP)]


def test_what_it_refuses():
    with pytest.raises(sh.InputError, match=r"Discrete\(2\), are not the model's inputs"):
        SafeActions(gymnasium.make("CartPole-v1"), make_guard())
    with pytest.raises(sh.InputError, match="without `state`, the observation has shape"):
        SafeActions(gymnasium.make("Pendulum-v1"), make_guard()).reset()
    with pytest.raises(gymnasium.error.ResetNeeded):
        SafeActions(Cart(), make_guard()).step([0.0])


def test_without_gymnasium_the_error_names_the_extra(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("safehold.gym")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(ImportError, match=r"pip install 'safehold\[gym\]'"):
        import safehold.gym  # noqa: F401


@pytest.mark.slow
def test_the_docstrings_the_page_and_the_example(capsys):
    for thing in (sh.gym, SafeActions):
        example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, "gym", None, 0)
        assert example.examples and not doctest.DocTestRunner().run(example).failed
    page = (ROOT / "docs/gymnasium.md").read_text()
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names := {})
    assert names["status"] == sh.Status.OK
    runpy.run_path(str(ROOT / "examples/gym_pendulum.py"))
    off, kept = map(float, re.findall(r"was (\S+)", capsys.readouterr().out))
    assert off < 0 < kept < 10
