"""What the proof covers beyond one plain QP, each beside a model for which the claim is false."""

import math

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold.certifying.advice import tried_advice
from safehold.certifying.verdict import certificate_of
from safehold_runtime.cbf import conditions
from safehold_runtime.proof.claim import Claim
from safehold_runtime.proof.faces import exits
from safehold_runtime.proof.held import Feasible, Saturating
from safehold_runtime.proof.prove import prove
from safehold_runtime.proof.sampled import Sampled
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.layers import Layer

NO_HURRY = 500
x, y, v, a, u, w, k = sp.symbols("x y v a u w k")
ADJUSTED = {"filter__mode": "adjusted", "filter__epsilon": 10.0}


def scenario(model, **keys):
    table = {"model": "given", "filter.backend": "python"}
    table |= {key.replace("__", "."): value for key, value in keys.items()}
    return Scenario.from_layers([Layer.of("test", table)], {"given": model})


def claim(model, any_desired=True, **keys):
    return Claim.of(scenario(model, **keys), any_desired)


def is_proved(model, **keys):
    return prove(claim(model, **keys), TimeLimit(NO_HURRY), 3000).proved


def judged(model, **keys):
    return certificate_of(scenario(model, **keys), NO_HURRY, any_desired=True, with_figures=False)


def drifting(rate=k + u, **more):
    """At the wall the input must be at most -k."""
    parts = {"inputs": {u: (-1, 1)}, "barriers": {"wall": 1 - x}, "region": {x: (-2, 2)}}
    return sh.Model(dynamics={x: rate}, parameters={k: 0.5}, **parts | more)


def farthest(model, drift, rate, start, steps=40, **settings):
    """Of `drifting` under the real filter, pushed at the wall. Each hold is solved exactly."""
    guard = sh.SafetyFilter(model, rate=rate, parameters={k: drift}, backend="python", **settings)
    path = [start]
    for _ in range(steps):
        path.append(path[-1] + (drift + guard.step(path[-1:], [1.0])[0][0]) / rate)
    return max(path)


def test_safety_rows_are_enough_though_a_step_is_infeasible():
    """From 0.5 away, alpha allows a speed of 0.05 and the least is 0.25. The wall is kept."""
    model = drifting(k + 1.5 * (1 - x) + u, region={x: (0.4, 2)})
    assert is_proved(model, filter__alpha=0.1, sampling__rate=20)
    guard = sh.SafetyFilter(model, rate=20, alpha=0.1, backend="python")
    at, statuses = 0.5, set()
    for _ in range(200):
        (applied,), status = guard.step([at], [1.0])
        rest = 1 + (0.5 + applied) / 1.5
        at = rest + (at - rest) * math.exp(-1.5 / 20)
        statuses.add(status)
        assert at <= 1
    assert sh.Status.INFEASIBLE in statuses
    assert not is_proved(model, filter__alpha=0.1, sampling__rate=20, parameters__k=1.01)


@pytest.mark.parametrize("keys", [{}, ADJUSTED], ids=["hold", "adjusted"])
def test_a_constraint_can_take_away_the_input_that_a_barrier_needs(keys):
    model = drifting(constraints={"grip": u + 0.7 * sp.cos(x - 1) ** 2 + (x - 1) ** 2})
    assert is_proved(model, **keys)
    assert farthest(model, 0.5, 100, 0.999) <= 1
    assert not is_proved(model, parameters__k=0.71, **keys)
    assert farthest(model, 0.71, 100, 0.999) > 1


@pytest.mark.parametrize("keys", [{}, ADJUSTED], ids=["hold", "adjusted"])
def test_an_objective_costs_no_proof_unless_it_may_be_undefined(keys):
    def chasing(distance):
        return drifting(objectives={"goal": sh.Objective(distance, rate=5, penalty=100)})

    assert is_proved(chasing((x - 3) ** 2), **keys)
    assert farthest(chasing((x - 3) ** 2), 0.5, 100, 0.99) <= 1
    assert not is_proved(chasing(sp.sqrt(0.9 - x)), **keys)
    assert farthest(chasing(sp.sqrt(0.9 - x)), 0.5, 100, 0.99) > 1


def test_the_fallback_argument_is_not_made_where_a_constraint_outranks_the_fallback():
    model = drifting(fallback=[-1])
    assert Saturating(claim(model)).applies
    held_back = model.replace(constraints={"grip": u + 0.4 + (x - 1) ** 2})
    assert not Saturating(claim(held_back)).applies
    assert farthest(held_back, 0.5, 100, 0.999) > 1


@pytest.mark.parametrize("backend", ["python", "c"])
def test_a_fixed_box_that_breaks_a_constraint_is_never_the_answer(backend):
    model = drifting(fallback=[-1], constraints={"grip": u + 0.4})
    applied, status = sh.SafetyFilter(model, rate=100, backend=backend).step([1.0], [1.0])
    assert (applied[0], status) == (pytest.approx(-0.4), sh.Status.INFEASIBLE)


def test_a_class_k_function_counts_at_its_steepest():
    """One hold of 0.1 s at a speed of alpha(h) overshoots once alpha(h) > 10 h."""

    def slider(steepness):
        wall = sh.Barrier(1 - x, alpha=lambda h: h + steepness * h**3)
        return drifting(k * u, barriers={"wall": wall}, inputs={u: (-40, 40)}, region={x: (0, 2)})

    keys = {"filter__mode": "nominal", "sampling__rate": 10, "parameters__k": 1}
    for steepness, is_safe in [(2, True), (10, False)]:
        guard = sh.SafetyFilter(slider(steepness), "nominal", parameters={k: 1}, backend="python")
        assert (guard.step([0.0], [40.0])[0][0] / 10 <= 1) == is_safe
        assert is_proved(slider(steepness), **keys) == is_safe


def test_the_bound_on_a_weighted_solution_contains_it():
    """Where its gain is 0.1, the cheap input takes nearly all of the correction, by Lagrange.
    Where it is 0, which is the hardest case, it takes none.
    """
    gain = sp.Symbol("gain")
    model = sh.Model(
        dynamics={x: u + gain * w, gain: 0},
        inputs=[u, w],
        barriers={"wall": 1 - x},
        weights={u: 1e4},
        region={x: (0, 3), gain: (0, 1)},
    )
    bounds = Sampled(claim(model, False, filter__mode="nominal"), TimeLimit(NO_HURRY))
    exact = -np.array([1e-4, 0.1]) / (1e-4 + 0.01)
    lo, hi = np.transpose(bounds.inputs([(2.0, 2.0), (0.0, 0.1)]))
    assert all(lo <= exact) and all(exact <= hi)


def test_a_model_with_no_limits_is_proved_where_the_input_can_act():
    """At x = 1 the second has x' = k whatever the input."""
    assert is_proved(drifting(inputs=[u]), parameters__k=30)
    assert farthest(drifting(inputs=[u]), 30, 100, 0.99) <= 1
    assert not is_proved(drifting(k + (1 - x) * u, inputs=[u]))


def test_a_fallback_that_stops_every_barrier_needs_no_boxes():
    """The gain is undefined in the middle of the disc, which no box round the region avoids."""
    parts = {"inputs": {u: (-1, 1), w: (-1, 1)}, "region": {x: (-2, 2), y: (-2, 2)}}
    disc = sh.Model(dynamics={x: u, y: w}, barriers={"disc": sp.sqrt(x**2 + y**2) - 0.1}, **parts)
    limit = TimeLimit(NO_HURRY)
    assert prove(claim(disc, uncertainty__noise={"x": 0.3}), limit).proved
    assert limit.boxes == 0
    for changes in [
        {"dynamics": {x: u + 1e-9, y: w}},
        {"fallback": [0.5, 0]},
        {"constraints": {"onward": u - 0.5}},
    ]:
        assert not conditions.fallback_stands_still(disc.replace(**changes))


@pytest.mark.parametrize("backend", ["python", "c"])
def test_a_filter_that_can_show_nothing_safe_stands_still_if_it_can(backend):
    """The noise hides whether the gain is defined, and the plain QP would move on."""
    model = sh.Model(dynamics={x: u}, inputs={u: (-1, 1)}, barriers={"h": sp.sqrt(abs(x)) - 0.1})
    guard = sh.SafetyFilter(model, rate=1, noise={x: 0.3}, backend=backend)
    applied, status = guard.step([0.2], [1.0])
    assert (applied[0], status) == (0.0, sh.Status.INFEASIBLE)


def test_the_braking_distance_barrier_is_proved_just_where_the_brakes_match_it():
    def coast(brake):
        wall = {"wall": 10 - x - sp.Max(v, 0) ** 2 / 2}
        parts = {"inputs": {u: (-brake, 2)}, "region": {x: (0, 11), v: (-3, 5)}}
        return sh.Model(dynamics={x: v, v: u}, barriers=wall, **parts)

    assert is_proved(coast(2), sampling__rate=50)
    assert not is_proved(coast(0.99), sampling__rate=50)


@pytest.mark.parametrize("keys", [{}, {"uncertainty": {"delay": 0.25, "jitter": 0.02, "drops": 1}}])
def test_the_rows_of_a_box_in_c_are_no_easier_than_those_of_a_state_in_it(keys):
    """The exact rate at the box's own corners is the oracle, and Python must agree as well."""
    model = sh.load_model("acc-road")
    in_c, in_python = (
        Feasible(claim(model, filter__backend=backend, **keys)) for backend in ("c", "python")
    )
    assert in_c.steps is not in_c.hold
    h, chance, passed = model.barriers["headway"], np.random.default_rng(0), 0
    rate = sum(h.diff(state) * f for state, f in model.dynamics.items())
    known = {s: model.parameters[s.name] for s in rate.free_symbols if s.name in model.parameters}
    exact = sp.lambdify([*model.dynamics, *model.inputs, *model.disturbances], rate.subs(known))
    for _ in range(60):
        corner = chance.uniform([1, 1, 0], [40, 40, 150])
        box = list(zip(corner.tolist(), (corner + chance.uniform(0, 2, 3)).tolist(), strict=True))
        assert in_c.margin(box) == pytest.approx(in_python.margin(box), rel=1e-9)
        start = in_c.steps.arrive_from(box)
        gains, bounds = in_c.steps.safety_rows(start, 2)
        (lowest,), (applied, _) = in_c.limits.lower, in_c.claim.values.disturbances[0]
        if all(g * lowest >= b for (g,), b in zip(gains, bounds, strict=True)):
            safe_fall = max(in_c.heights(box)[0][0][0], 0) / in_c.claim.settings.longest_hold
            assert exact(*corner, lowest, applied) >= -safe_fall
            passed += 1
    assert passed > 10


def test_relative_degree_three_is_proved_and_its_start_has_every_level():
    """With alpha 1 the last level's rate is -(v + 2 a + u), which is -3 - u at its worst."""
    model = sh.Model(
        dynamics={x: v, v: a, a: u},
        inputs={u: (-k, k)},
        barriers={"wall": 1 - x},
        region={x: (-3, 2), v: (-1, 1), a: (-1, 1)},
        parameters={k: 3.5},
    )
    assert is_proved(model)
    assert not is_proved(model, parameters__k=2.9)
    # Here h and the last level are positive, but h' + h = -0.4, and h reaches zero in 0.25 s.
    closing = {"initial": {"x": 0.9, "v": 0.5, "a": -1.0}, "duration": 0.1}
    found = judged(model, **closing)
    assert "outside the safe set" in found.reason
    assert found.assumptions[1].count(">= 0") == 2
    run = sh.simulate(model, closing | {"filter.backend": "python"})
    assert run.summary["assumptions_broken"][0]["kind"] == "start"


def test_an_alpha_that_is_too_flat_for_its_degree_is_named():
    wall = sh.Barrier(1 - x, alpha=lambda h: h**5)
    model = sh.Model(dynamics={x: v, v: a, a: u}, inputs=[u], barriers={"wall": wall})
    assert "'wall' is too flat" in judged(model).reason


def turning(spin=0, band=(0.99, 1.01)):
    """A heading (x, y), and a barrier whose rate is -(x^2 + y^2) - u."""
    region = {x: (-2, 2), y: (-2, 2), v: (-2, 2)} | ({x**2 + y**2: band} if band else {})
    return sh.Model(
        dynamics={x: spin * x - y * w, y: x * w, v: x**2 + y**2 + u},
        inputs={u: (-1.5, 1.5), w: (-1, 1)},
        barriers={"fast": 1 - v},
        fallback=[-1.5, 0],
        region=region,
    )


def test_a_region_s_inequalities_narrow_the_proof_and_have_faces_of_their_own():
    def ways_out(model):
        proved, limit = claim(model), TimeLimit(NO_HURRY)
        assert prove(proved, limit).proved
        return [face.name(proved) for face in exits(proved, limit, limit.boxes)]

    assert not is_proved(turning(band=None))
    assert ways_out(turning()) == ["v < -2"]
    # Now the vector grows: (x^2 + y^2)' = 2 spin x^2.
    assert ways_out(turning(spin=0.1)) == ["v < -2", "not x**2 + y**2 <= 1.01"]
    outside = judged(turning(), initial={"x": 1.5, "y": 0.0, "v": 0.0})
    assert "outside the region: it breaks x**2 + y**2 <= 1.01" in outside.reason


def test_a_floor_can_break_an_inequality_that_the_dynamics_keep():
    """x - y is constant, until x rests at its floor and y falls on."""

    def surfaces(floors):
        model = sh.Model(
            dynamics={x: -1, y: -1, v: u},
            inputs={u: (-1, 1)},
            barriers={"fast": 1 - v},
            region={x: (0, 2), y: (-2, 2), v: (-2, 2), x - y: (None, 1)},
            floors=floors,
        )
        faces = exits(chosen := claim(model), TimeLimit(NO_HURRY), 0)
        return [name for face in faces if (name := face.name(chosen)).startswith("not")]

    assert (surfaces({}), surfaces({x: 0})) == ([], ["not x - y <= 1"])


def cart(limit):
    parts = {"barriers": {"wall": 10 - x}, "region": {x: (0, 10), v: (-3, 3)}}
    return sh.Model(dynamics={x: v, v: u}, inputs={u: (-limit, limit)}, **parts)


@pytest.mark.slow
def test_a_barrier_that_no_filter_could_keep_is_told_from_the_margin_of_hold():
    """On the boundary, v = 2 (10 - x), the level's rate is -u - 2 v."""
    weak = judged(cart(5.5), filter__alpha=2.0)
    (at, _), (speed, _) = weak.box.values()
    assert (weak.verdict, weak.cause) == ("unknown", "barrier")
    assert speed == pytest.approx(2 * (10 - at)) and 5.5 - 2 * speed < 0
    noisy = judged(cart(6.5), filter__alpha=2.0, uncertainty__noise={"v": 0.2})
    assert (noisy.verdict, noisy.cause) == ("unknown", "margin")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_side_of_the_region_too_near_the_edge_of_a_root_is_named_with_its_remedy(sign):
    def tank(side):
        return sh.Model(
            dynamics={x: sign * (u - sp.sqrt(sign * x))},
            inputs={u: (0, 2)},
            barriers={"low": sign * x - 0.3, "high": 1 - sign * x},
            region={x: sorted([side, sign * 1.1])},
        )

    timing = {"sampling__rate": 20, "uncertainty__delay": 0.1, "faults__delay": 0.1}
    found = judged(tank(sign * 0.01), **timing)
    assert (found.verdict, found.cause) == ("unknown", "region")
    way, side = found.reason.split()[-2:]
    assert way == (">=" if sign > 0 else "<=") and judged(tank(float(side)), **timing)


@pytest.mark.slow
def test_a_barrier_with_a_pole_among_the_safe_states_is_named():
    pole = drifting(barriers={"pole": 1 / (x + 1) ** 2 + 0.5 - x})
    found = judged(pole)
    assert found.cause == "undefined" and "'pole'" in found.reason
    assert found.box["x"] == pytest.approx((-1, -1))


@pytest.mark.slow
def test_each_piece_of_advice_gives_a_proof():
    settings = {"mode": "hold", "rate": 100, "time_limit": NO_HURRY}
    found = sh.certify(cart(5.5), alpha=2.0, **settings)
    assert found.advice == ["a lower alpha, 1", "input limits 2 times as far from the fallback"]
    assert sh.certify(cart(5.5), alpha=1.0, **settings)
    assert sh.certify(cart(11), alpha=2.0, **settings)
    # No alpha, rate or limit helps where the input has no effect.
    hopeless = sh.certify(drifting(k + (1 - x) * u), {"filter.backend": "python"}, **settings)
    assert (hopeless.verdict, hopeless.advice) == ("refuted", [])


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"uncertainty__noise": {"v": 0.2}}, "of the noise"),
        ({"uncertainty__jitter": 0.04}, "less jitter"),
    ],
)
def test_where_the_margin_is_too_thin_less_uncertainty_is_advised(keys, advice):
    given = scenario(cart(6.5), filter__alpha=2.0, **keys)
    assert not is_proved(cart(6.5), filter__alpha=2.0, **keys)
    found = tried_advice(given, Claim.of(given, True), lambda *_: True, TimeLimit(NO_HURRY))
    assert any(advice in change.words for change in found.proved)
