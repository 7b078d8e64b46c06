"""Neither a proof nor a cause may rest on what a solver happens to find."""

import math

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold.certifying.advice import tried_advice
from safehold_runtime.cbf.reference import qp
from safehold_runtime.proof.cause import _lost_levels
from safehold_runtime.proof.claim import Bounds, Claim
from safehold_runtime.proof.prove import prove
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.layers import Layer

NO_HURRY = 500
x, y, v, u, w, d, k, cost = sp.symbols("x y v u w d k cost")
WALL = {"barriers": {"wall": 1 - x}, "region": {x: (0, 1.2)}}
ADJUSTED = {"filter.mode": "adjusted", "filter.epsilon": 100.0}
PAIR = sh.Model(
    dynamics={x: 1 + u + w / k},
    inputs={u: (-0.8, 0.8), w: (-0.8 * k, 0.8 * k)},
    weights={w: cost},
    parameters={k: 1.0, cost: 1.0},
    **WALL,
)
"""At the wall it needs both inputs. `k` is the unit of the second."""
CHASING = sh.Model(
    dynamics={x: 0.5 + u},
    inputs={u: (-1, 1)},
    objectives={"goal": sh.Objective(k * (x - 3) ** 2, penalty=1e6)},
    parameters={k: 1},
    **WALL,
)


def scenario(model, keys=(), **parameters):
    table = {"model": "given", "filter.backend": "python", "parameters": parameters, **dict(keys)}
    return Scenario.from_layers([Layer.of("test", table)], {"given": model})


def outcome(*given, **parameters):
    return prove(Claim.of(scenario(*given, **parameters), True), TimeLimit(NO_HURRY), 3000)


def lost(model, state, **parameters):
    levels = _lost_levels(Bounds(Claim.of(scenario(model, **parameters), True)), state)
    return sorted({level.barrier for level in levels})


def test_an_input_in_another_unit_costs_no_proof_and_is_no_cause():
    assert outcome(PAIR, k=1e-12, cost=1e24).proved
    guard = sh.SafetyFilter(PAIR, parameters={k: 1e-12, cost: 1e24}, backend="python", rate=100)
    (first, second), _ = guard.step([1.0], [0.8, 0.8e-12])
    assert 1 + first + second / 1e-12 <= 0
    assert lost(PAIR, [1.0], k=1e-12, cost=1e24) == []


@pytest.mark.parametrize("keys", [{}, ADJUSTED], ids=["hold", "adjusted"])
def test_no_proof_counts_on_an_input_that_is_too_costly_for_the_solver(keys):
    assert outcome(PAIR, keys, cost=1e8).proved
    found = outcome(PAIR, keys, cost=1e14)
    assert not found.proved and "too uneven" in found.reason


@pytest.mark.parametrize("keys", [{}, ADJUSTED], ids=["hold", "adjusted"])
def test_no_proof_counts_on_a_slack_that_is_too_costly_for_the_solver(keys):
    assert outcome(CHASING, keys).proved
    found = outcome(CHASING, keys, k=1e9)
    assert not found.proved and "too uneven" in found.reason


@pytest.mark.parametrize(("drift", "names"), [(0.1, ["near", "wall"]), (-0.1, [])])
def test_a_conflict_names_every_barrier_in_it(drift, names):
    """The wall asks for u + w <= -drift, and the level of `near` for u + w >= 0, as zero gives."""
    model = sh.Model(
        dynamics={x: k + u + w, y: v, v: u + w},
        inputs={u: (-1, 1), w: (-1, 1)},
        barriers={"wall": 1 - x, "near": y},
        parameters={k: drift},
    )
    assert lost(model, [1.0, 0.0, 0.0]) == names
    assert lost(model, [1.0, 1.0, 0.0]) == []


def test_one_input_cannot_answer_a_disturbance_of_either_sign():
    parts = {"dynamics": {x: 0.5 + d * u}, "inputs": {u: (-9, 9)}, "parameters": {k: -1}}
    model = sh.Model(disturbances={d: (k, 1)}, **parts, **WALL)
    assert lost(model, [1.0]) == ["wall"]
    assert lost(model, [1.0], k=0.1) == []


def test_an_open_limit_on_the_harmful_side_is_no_help():
    model = sh.Model(dynamics={x: 1 + u}, inputs={u: (k, math.inf)}, parameters={k: 0}, **WALL)
    assert lost(model, [1.0]) == ["wall"]
    assert lost(model, [1.0], k=-1.5) == []


def test_a_barrier_that_a_floor_keeps_is_no_cause():
    parts = {"dynamics": {x: u - 2}, "inputs": {u: (-1, 1)}, "barriers": {"ground": x}}
    assert lost(sh.Model(**parts), [0.0]) == ["ground"]
    assert lost(sh.Model(**parts, floors={x: 0}), [0.0]) == []


def test_no_advice_is_a_scenario_that_would_be_refused():
    """`hold` cannot remember 2,000 inputs in flight."""
    model = sh.Model(dynamics={x: u}, inputs={u: (-1, 1)}, **WALL)
    for delay, advice in [(0.1, ["mode `hold`"]), (20.0, [])]:
        keys = {"filter.mode": "nominal", "uncertainty.delay": delay, "faults.delay": delay}
        given = scenario(model, keys | {"filter.alpha": 50.0})
        claim = Claim.of(given, True)
        found = tried_advice(given, claim, lambda *_: True, TimeLimit(NO_HURRY))
        assert [change.words for change in found.proved] == advice


@pytest.mark.parametrize("size", [1e4, 1e12])
def test_a_costly_slack_does_not_outrank_a_barrier_in_python(size):
    guard = sh.SafetyFilter(CHASING, parameters={k: size}, backend="python", rate=50)
    (applied,), status = guard.step([1.0], [0.0])
    assert status == sh.Status.OK and applied == pytest.approx(-0.5) and 0.5 + applied <= 0


def test_uneven_weights_lose_no_solution_between_rows_that_nearly_oppose():
    chance, limits = np.random.default_rng(0), qp.Limits([-1.0] * 3, [1.0] * 3, [0.0] * 3)
    for _ in range(200):
        gain, inside = chance.normal(size=3), chance.uniform(-0.9, 0.9, 3)
        gains = np.array([gain, 1e-4 * chance.normal(size=3) - gain])
        bounds = gains @ inside - 1e-6
        uneven = qp.Cost(10 ** chance.uniform(-8, 8, 3), 3, limits.small, limits.largest)
        found = qp.by_quadprog(gains, bounds, limits, chance.normal(size=3), uneven)
        assert found and (gains @ found >= bounds - 1e-10).all()
