"""Mode `backup` against SciPy's and mpmath's motion, on models of many kinds."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold_runtime.filter.backup.kernel import as_tube
from safehold_runtime.filter.safety_filter import backup_of, laws_of
from searches.backup.conditions import Conditions
from searches.backup.faults import FAULTS, SINGLE_FAULTS
from searches.backup.models import EXAMPLES, NAMES, ORBITING, case
from searches.backup.oracle import plant_of
from searches.backup.runs import HARM, NEVER, Run, search
from searches.backup.single import BoardFilter

pytestmark = pytest.mark.slow
FOUR = ["planar", "cartpole", "segway", "quadrotor"]


def assert_harmless(name, found, runs):
    assert found["runs"] == runs and not any(found[kind] for kind in HARM)
    assert found["steps"] + found["lost samples"] == runs * case(name).steps
    assert found["followed"] > 0 and (found["laps"] > runs / 2 or name not in ORBITING)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in FOUR])
def test_no_ok_is_followed_by_harm(name):
    assert_harmless(name, search(name, np.random.default_rng(1), 20), 20)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in FOUR])
def test_no_proof_is_followed_by_harm(name):
    assert_harmless(name, search(name, np.random.default_rng(1), 12, of_proofs=True), 12)


@pytest.mark.parametrize(
    ("name", "starts"),
    [
        ("swing", {"q": (0.2, 0.3), "w": (-0.1, 0.2)}),
        ("aircraft", {"p": (-2, 2), "q": (-2, 2), "a": (1.0, 1.1), "w": (0, 0.02)}),
    ],
)
def test_a_certificate_covers_a_filter_that_finds_its_own_laws(name, starts):
    model, rate, *_ = case(name)
    conditions, chance = Conditions.harshest(name), np.random.default_rng(0)
    settings = {"rate": rate, **conditions.uncertainty_of(name)}
    initial = {x: lo for x, (lo, _) in starts.items()}
    proof = sh.certify(
        model, mode="backup", starts=starts, initial=initial, advice=False, **settings
    )
    guard = sh.SafetyFilter(model, "backup", **settings)
    assert proof and proof._scenario.laws == laws_of(guard)
    assert any(line.startswith("Laws:") for line in proof.assumptions)
    for starved in (0, 0, 20, NEVER):
        start = [chance.choice(ends) for ends in starts.values()]
        found = Run(name, guard, conditions, chance).from_proved(start, case(name).steps, starved)
        assert found["steps"] and not any(found[kind] for kind in HARM)


def finds_harm(faulty, name):
    chance = np.random.default_rng(0)
    return any(faulty(name, chance, 20)["unsafe"] for _ in range(30))


@pytest.mark.parametrize("fault", FAULTS)
def test_the_search_finds_a_fault_that_is_put_in(fault):
    faulty, (name, *_) = FAULTS[fault]
    assert finds_harm(faulty, name)


@pytest.mark.parametrize(
    "name", ["wall", "far", "turret", "power", "acc-road", "shuttle", "swing", "circling"]
)
def test_no_ok_is_followed_by_harm_in_single_precision(name):
    assert_harmless(name, search(name, np.random.default_rng(1), 20, make=BoardFilter), 20)


@pytest.mark.parametrize("fault", SINGLE_FAULTS)
def test_the_search_finds_a_fault_in_single_precision(fault):
    faulty, (name, *_) = SINGLE_FAULTS[fault]
    assert finds_harm(faulty, name)


@pytest.mark.parametrize("name", FOUR)
def test_an_example_is_proved_and_stays_ok_under_harm(name):
    assert sh.certify(EXAMPLES / f"{name}.py").scope == "always"
    model, rate, *_ = case(name)
    conditions, start = Conditions(delay=2), [model.defaults["initial"][x] for x in model.states]
    guard = conditions.filter_for(name)
    for seed in range(3):
        steps = int(2.5 * rate)
        found = Run(name, guard, conditions, np.random.default_rng(seed)).from_reading(
            start, steps, NEVER
        )
        assert dict(found, followed=0) == {"runs": 1, "steps": steps, "followed": 0}


def test_planar_arrives_nearly_as_soon_as_under_the_usual_filter():
    def arrival(mode):
        found = sh.simulate("planar", {"filter.mode": mode, "duration": 12})
        away = np.hypot(found.states["px"] - 12, found.states["py"] - 0.5)
        return found.t[away < 0.3][0]

    assert arrival("backup") <= 1.25 * arrival("nominal")


def test_the_segway_reaches_its_speed():
    found = sh.simulate(EXAMPLES / "segway.py", {"duration": 5})
    assert found.summary["safe"] and found.states["v"][-1] == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize(
    ("name", "start", "conditions"),
    [
        ("segway", [0.5, 0.05, 0.2], Conditions(2, 0.5, 0, 1)),
        ("runaway", [0.6], Conditions(0.4, 0.5, 1, 1)),
        ("runaway", [0.95], Conditions(0, 0, 0, 0)),
        ("curved", [0.4, 0.0], Conditions(1, 0, 0, 0)),
        ("wall", [-0.9, 2.5], Conditions(1, 0.5, 1, 1)),
        ("gust", [0.0, 0.05], Conditions(0, 0.5, 0, 0)),
    ],
)
def test_a_tube_contains_mpmaths_motion(name, start, conditions):
    """Of the law alone, which is applied here from the model's own expressions, in 20 digits."""
    model, rate, *_ = case(name)
    x, plant, chance = list(model.dynamics), plant_of(model), np.random.default_rng(0)
    kernel = backup_of(conditions.filter_for(name))
    (cause, _), data = kernel.prove([(a, a) for a in start], plant.fallback.tolist(), 8000)
    tube, noise = as_tube(model, data), list(conditions.noise_of(name).values())
    assert not cause
    (law,), ((lo, hi),) = model.backup.values(), model.values().limits
    calls = sorted(law.atoms(sh.latch), key=str)
    held = sp.symbols(f"held:{len(calls)}")
    law_at = sp.lambdify([x, held], law.xreplace(dict(zip(calls, held, strict=True))), "mpmath")
    latched_at = sp.lambdify([x], [call.args[0] for call in calls], "mpmath")
    arguments = [x, list(model.inputs), list(model.disturbances)]
    rates = sp.lambdify(arguments, list(model.dynamics.values()), "mpmath")
    period = mpmath.mpf(1) / rate

    for trial in range(2):
        state, t, acting, due, latches = (
            list(map(mpmath.mpf, start)),
            0,
            plant.fallback[0],
            [],
            None,
        )
        corner, side = plant.corners[-trial], 1 - 2 * trial
        for tick in range(min(len(tube) + 5, 24)):
            late = conditions.jitter * chance.integers(2)
            acts = tick + conditions.delay + (late or conditions.jitter * chance.integers(2))
            is_sampled = False
            while t < tick + 1:
                if not is_sampled and t >= tick + late:
                    seen = [a + side * error for a, error in zip(state, noise, strict=True)]
                    latches = latched_at(seen) if latches is None else latches
                    is_lost, is_sampled = conditions.drops and tick % 2 == trial, True
                    due += [(acts, min(max(law_at(seen, latches), lo), hi))] * (not is_lost)
                while due and due[0][0] <= t:
                    acting = due.pop(0)[1]
                until = min(
                    tick + 1, *[when for when, _ in due], tick + (1 if is_sampled else late)
                )
                with mpmath.workdps(20):
                    motion = mpmath.odefun(
                        lambda _, y, u=acting, d=corner: rates(y, [u], d), 0, state
                    )
                    halfway, state = (motion((until - t) * period * k) for k in (0.5, 1))
                box, t = tube[min(tick, len(tube) - 1)], until
                for point in (halfway, state):
                    assert all(a <= y <= b for y, (a, b) in zip(point, box, strict=True)), tick
