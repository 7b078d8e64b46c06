"""Verdicts and figures, against closed forms and the emulator."""

import json
import math

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold.certifying.verdict import certificate_of as certify
from safehold.scenarios import resolve_scenario
from safehold_runtime.proof.claim import Claim
from safehold_runtime.proof.held import Feasible
from safehold_runtime.proof.prove import prove
from safehold_runtime.proof.sampled import Sampled
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.scenario import load_scenario
from searches.soundness import Maths, scenario_of
from searches.soundness.verdicts import slowest_rate
from searches.zoo import ZOO
from support import simulated

NO_HURRY = 500
ADJUSTED = {"filter__mode": "adjusted", "filter__epsilon": 0.1}
p, v, u = sp.symbols("p v u")


def scenario(name, **keys):
    return load_scenario(name).changed({k.replace("__", "."): x for k, x in keys.items()})


def verdict(chosen, time_limit):
    return certify(chosen, time_limit, with_figures=False).verdict


def outcome_of(model, **keys):
    changes = {"filter.backend": "python"} | {k.replace("__", "."): x for k, x in keys.items()}
    return prove(Claim.of(resolve_scenario(model, changes)), TimeLimit(NO_HURRY))


def is_proved(model, **keys):
    return outcome_of(model, **keys).proved


def cart(limit=8, **more):
    parts = {"barriers": {"wall": 10 - p}, "region": {p: (0, 10), v: (-3, 3)}} | more
    return sh.Model(dynamics={p: v, v: u}, inputs={u: (-limit, limit)}, **parts)


def paper_threshold(epsilon):
    """At v = 10 on the boundary, the rate at which h'' T / 2 takes away just the margin."""
    a = (13.89 - 10) / 36
    return (a + 3.6 * a * a) / 2 / ((36 / 1650) ** 2 / epsilon)


@pytest.fixture(scope="module")
def paper():
    return certify(scenario("acc-paper"), time_limit=NO_HURRY)


@pytest.mark.slow
def test_the_paper_s_controller_is_proved_near_the_rate_at_which_it_fails(paper):
    assert paper.verdict == "proved"
    assert 330 < paper.min_rate_hz <= 365
    assert paper.min_rate_hz == pytest.approx(paper_threshold(2.5), rel=0.2)
    assert 33 < slowest_rate(scenario("acc-paper", filter__epsilon=0.25), NO_HURRY) <= 36.5


@pytest.mark.slow
def test_the_reported_limits_are_themselves_proved(paper):
    assert paper.max_epsilon == pytest.approx(2.5 * 1000 / paper.min_rate_hz, rel=0.04)
    assert verdict(scenario("acc-paper", sampling__rate=paper.min_rate_hz), NO_HURRY) == "proved"
    assert verdict(scenario("acc-paper", filter__epsilon=paper.max_epsilon), NO_HURRY) == "proved"


@pytest.mark.slow
def test_the_paper_s_constants_match_their_closed_forms(paper):
    found = paper.to_dict()["paper"]
    fastest = (13.89 - 10 + 1200 - 180) / 36
    expected = {"lambda": 3.6 * 22.5 / 1650, "mu": 36 / 1650, "M": 3.6 / 1650, "L_k": 8250 - 10}
    expected["B"] = math.hypot(10, fastest, 3.89)
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, rel=0.02)
        assert found[name] <= value if name == "mu" else found[name] >= value
    b, lam, mu, m, lk = (found[name] for name in ("B", "lambda", "mu", "M", "L_k"))
    assert paper.to_dict()["paper_period_s"] == pytest.approx(mu / (b * (2.5 * lk + m)))
    assert found["theorem_2_s"] == pytest.approx(found["theorem_2_depth"] / (lk * lam * b))
    assert 0 < found["min_event_time_s"] == found["theorem_4_s"] <= found["theorem_3_s"]


@pytest.mark.parametrize(("epsilon", "rate"), [(2.5, 330), (0.25, 33), (2.5, 100)])
def test_a_rate_that_fails_is_refuted(epsilon, rate):
    keys = {"filter__epsilon": epsilon, "sampling__rate": rate}
    assert simulated("acc-paper", **keys)["safe"] is False
    assert verdict(scenario("acc-paper", **keys), NO_HURRY) == "refuted"


@pytest.mark.slow
def test_the_violation_bound_is_above_the_violation_and_near_it():
    keys = {"filter__mode": "nominal", "sampling__rate": 10}
    certificate = certify(scenario("acc-paper", **keys), time_limit=NO_HURRY)
    seen = -simulated("acc-paper", **keys)["min_h"]
    assert (certificate.verdict, certificate.min_rate_hz) == ("refuted", None)
    assert seen < certificate.violation_bound < 1.5 * seen


DELAY = {"uncertainty__delay": 0.3, "faults__delay": 0.3}
NOISE = {"uncertainty__noise": {"gap": 0.2, "v": 0.1, "v_lead": 0.1}}


@pytest.mark.parametrize(
    "keys",
    [{}, NOISE, DELAY | NOISE, {"sampling__kind": "self"}, {"sampling__kind": "event"}],
    ids=["defaults", "noise", "delay", "self", "event"],
)
def test_acc_road_is_proved(keys):
    assert verdict(scenario("acc-road", **keys), NO_HURRY) == "proved"


@pytest.mark.parametrize(
    "keys",
    [
        {"filter__mode": "off", "filter__desired": [4125.0]},
        {"filter__mode": "nominal", "filter__desired": [4125.0], **DELAY},
    ],
)
def test_acc_road_is_refuted_without_hold(keys):
    assert verdict(scenario("acc-road", **keys), NO_HURRY) == "refuted"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plant__parameters": {"m": 2500}}, "plant.parameters"),
        ({"faults__delay": 0.3}, "faults.delay"),
        ({"uncertainty__delay": 0.3}, "faults.delay"),
        ({"faults__jitter": 0.04}, "faults.delay and jitter"),
        ({"faults__noise": {"gap": 0.1}}, "faults.noise.gap"),
        ({"faults__drop": 0.01, "uncertainty__drops": 2}, "faults.drop"),
        ({"faults__outages": [[1, 2]]}, "faults.outages"),
        ({"faults__frozen": {"gap": [[1, 2]]}}, "faults.frozen"),
        ({"link__watchdog": 0.06}, "link.watchdog"),
        ({"trace__points": [], "plant__disturbances": {"a_lead": -9}}, "a_lead"),
        ({"trace__points": [[0, 30], [1, 0]]}, "a_lead -30"),
        ({"initial": {"gap": 5}}, "outside the safe set"),
        ({"initial": {"v": 50, "gap": 500}}, "outside the region"),
    ],
)
def test_a_scenario_beyond_its_own_assumptions_is_never_proved(keys, words):
    certificate = certify(scenario("acc-road", **keys))
    assert (certificate.verdict, certificate.min_rate_hz) == ("unknown", None)
    assert words in certificate.reason


@pytest.mark.parametrize(
    "keys",
    [
        {"uncertainty__noise": {"gap": 0.01}},
        {"uncertainty__drops": 3},
        {"uncertainty__delay": 0.002, "faults__delay": 0.002},
        {"uncertainty__jitter": 0.002},
        {"sampling__kind": "event", "sampling__rate": 100},
    ],
)
@pytest.mark.slow
def test_what_adjusted_does_not_allow_for_costs_the_proof(keys):
    outcome = prove(Claim.of(scenario("acc-paper", **keys)), TimeLimit(NO_HURRY))
    assert "margin does not cover" in outcome.reason


def test_a_larger_margin_pays_for_delay_and_noise():
    keys = {"uncertainty": {"delay": 0.001, "noise": {"gap": 0.001}}, "faults__delay": 0.001}
    assert verdict(scenario("acc-paper", filter__epsilon=0.05, **keys), NO_HURRY) == "proved"


@pytest.mark.slow
def test_a_python_controller_may_ask_for_anything(tmp_path):
    (tmp_path / "c.py").write_text("def gentle(t, x):\n    return [0.0]\n")
    controller = f"{tmp_path / 'c.py'}:gentle"
    unlimited = certify(scenario("acc-paper", controller=controller), time_limit=NO_HURRY)
    assert (unlimited.verdict, unlimited.min_rate_hz) == ("unknown", None)
    assert "give it limits" in unlimited.reason
    assert verdict(scenario("acc-road", controller=controller), NO_HURRY) == "proved"


@pytest.mark.slow
def test_input_limits_decide_the_verdict():
    """At 3 m/s, with h' + 2 h = 0, the filter has to brake at 6 m/s^2. Stopping takes 3."""
    settings = {"mode": "hold", "alpha": 2.0, "rate": 100, "time_limit": NO_HURRY}
    assert sh.certify(cart(8), **settings)
    weak = sh.certify(cart(5), **settings)
    assert (weak.verdict, weak.min_rate_hz, bool(weak)) == ("unknown", None, False)
    assert "no feasible input" in weak.reason
    assert weak.box["v"][0] > 2
    assert sh.certify(cart(2), **settings).verdict == "refuted"


def test_delay_needs_a_start_that_survives_it():
    settings = {"mode": "hold", "alpha": 2.0, "delay": 0.3, "time_limit": NO_HURRY}
    close = sh.certify(cart(), initial={p: 8.5, v: np.float64(2.9)}, advice=False, **settings)
    assert "before the first input acts" in close.reason


@pytest.mark.slow
def test_the_fallback_argument_needs_a_fallback_that_is_safe():
    settings = {"mode": "hold", "alpha": 2.0, "rate": 50, "delay": 0.5, "time_limit": NO_HURRY}
    assert "fallback" in sh.certify(cart(fallback=[-8]), **settings).reason
    assert not sh.certify(cart(fallback=[0]), **settings)
    assert not sh.certify(cart(5, fallback=[-5]), **settings)


@pytest.mark.parametrize(
    ("region", "words"), [((0, 5), "never meets the boundary"), ((11, 12), "no safe state")]
)
def test_a_proof_that_would_say_nothing_is_not_given(region, words):
    certificate = sh.certify(
        cart(region={p: region, v: (-3, 3)}), mode="hold", rate=100, advice=False
    )
    assert certificate.verdict == "unknown"
    assert words in certificate.reason


def test_what_cannot_be_bounded_is_named():
    assert "sign" in sh.certify(ZOO["kinked"], mode="adjusted", desired=[0.0]).reason
    stepped = sh.Model(dynamics={p: sp.floor(p) + u}, inputs={u: (-1, 1)}, barriers={"h": p})
    assert "cannot bound floor" in sh.certify(stepped, mode="nominal").reason


def test_an_undefined_nominal_controller_counts_as_any_input():
    """The fallback stands in for it and is filtered, so only an input with no limits is at risk."""
    model = cart(nominal=[sp.sqrt(v + 1)])
    assert is_proved(model, filter__alpha=2.0)
    guard = sh.SafetyFilter(cart(nominal=[sp.sqrt(-v)]), rate=100, alpha=2.0, backend="python")
    (applied,), status = guard.step([9.0, 2.0])
    assert applied <= -4 and status == sh.Status.INVALID
    free = model.replace(inputs=[u], fallback=[0])
    assert "desired input may be undefined" in outcome_of(free, **ADJUSTED).reason


def test_a_floor_that_changes_the_relative_degree_is_refused():
    """The input cancels in h' only while x moves. From h = 1, u = -1 would take h to -0.49."""
    x, w = sp.symbols("x w")
    model = sh.Model(
        dynamics={x: u, p: u + v, v: w},
        inputs={u: (-1, 1), w: (-8, 8)},
        barriers={"h": p - x},
        floors={x: 0},
        region={x: (0, 5), p: (-5, 5), v: (-2, 2)},
    )
    certificate = sh.certify(model, desired=[-1.0, 0.0])
    assert (certificate.verdict, certificate.min_rate_hz) == ("unknown", None)
    assert "floor of x" in certificate.reason
    with pytest.raises(sh.ModelError, match="floor of x"):
        sh.SafetyFilter(model, "hold", rate=100, backend="python")


def test_a_desired_input_that_would_overflow_the_solver_is_proved():
    """The filter scales it down. Under the fallback, zero, p would drift through the wall."""
    w = sp.Symbol("w")
    model = sh.Model(
        dynamics={p: 1 + u + w},
        inputs={u: (-1, 1), w: (-1, 1)},
        barriers={"wall": 1 - p},
        region={p: (0, 2)},
        nominal=[1.7e308, 1.7e308],
    )
    assert is_proved(model)
    guard = sh.SafetyFilter(model, "hold", rate=100, backend="python")
    for desired in ([1e100, 1e100], None):
        applied, status = guard.step([0.999], desired)
        assert status == sh.Status.OK and 0.999 + (1 + sum(applied)) / 100 <= 1


@pytest.mark.parametrize("backend", ["python", "c"])
def test_the_allowance_at_the_boundary_shrinks_with_alpha(backend):
    """A level of -5e-11 would let h sink to -5e-9 when alpha is 0.01."""
    guard = sh.SafetyFilter(cart(), "hold", rate=100, alpha=0.01, backend=backend)
    assert guard.step([10.0, 0.0])[1] == sh.Status.OK
    assert guard.step([10.0, 5e-11])[1] == sh.Status.INFEASIBLE


def test_a_model_is_certified_with_the_parameters_that_its_filter_uses():
    k = sp.Symbol("k")
    model = sh.Model(
        dynamics={p: k + u},
        inputs={u: (-1, 1)},
        barriers={"wall": 1 - p},
        region={p: (0, 2)},
        parameters={k: 2},
        defaults={"parameters": {"k": 0.5}},
    )
    assert sh.SafetyFilter(model, rate=100, backend="python").parameters == {"k": 2}
    assert sh.certify(model, time_limit=NO_HURRY).verdict == "refuted"
    assert sh.certify(model, parameters={k: 0.5}, time_limit=NO_HURRY)


@pytest.mark.slow
def test_an_unknown_verdict_says_what_to_change():
    stuck = sh.certify(cart(2), mode="hold", rate=50, alpha=1.0, time_limit=NO_HURRY)
    assert "proved with alpha=0.5" in stuck.reason
    assert sh.certify(cart(2), mode="hold", rate=50, alpha=0.5, time_limit=NO_HURRY)


def test_out_of_time_is_unknown_with_a_box():
    stages = []
    certificate = sh.certify("acc-road", time_limit=1e-9, progress=lambda s, _: stages.append(s))
    assert (certificate.verdict, certificate.complete) == ("unknown", False)
    assert certificate.box.keys() == {"v", "v_lead", "gap"}
    assert "the proof at 20 Hz" in stages


def test_a_certificate_is_saved_once(tmp_path):
    certificate = sh.certify(cart(2), mode="hold", alpha=2.0, time_limit=NO_HURRY)
    result = certificate.save(tmp_path / "c")
    assert json.loads((tmp_path / "c" / "certificate.json").read_text()) == result
    assert simulated(result["counterexample"]["scenario"])["safe"] is False
    with pytest.raises(sh.InputError, match="never overwrites"):
        certificate.save(tmp_path / "c")


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="did you mean 'rate'"):
        sh.certify("acc-road", rates=3)
    with pytest.raises(sh.InputError, match="time_limit"):
        sh.certify("acc-road", time_limit=math.nan)
    with pytest.raises(sh.InputError, match="expected a Model"):
        sh.certify(3)


def boxes_and_points(bounds, count):
    chance = np.random.default_rng(0)
    lo, hi = np.clip(bounds.space.box, -10, 400).T
    for _ in range(count):
        corner = chance.uniform(lo, hi)
        other = np.minimum(corner + (hi - lo) * 10 ** chance.uniform(-3, -0.5), hi)
        box = list(zip(corner.tolist(), other.tolist(), strict=True))
        yield box, np.where(chance.random(len(lo)) < 0.5, corner, other)


@pytest.mark.parametrize("name", ["pendulum", "current", "weak-actuator"])
def test_the_bound_on_the_input_contains_the_filter_s(name):
    chosen = scenario_of(name, "adjusted", **{"filter.desired": [3.0] * len(ZOO[name].inputs)})
    bounds, guard, checked = Sampled(Claim.of(chosen), TimeLimit(NO_HURRY)), chosen.make_filter(), 0
    for box, x in boxes_and_points(bounds, 300):
        if inputs := bounds.inputs(box):
            found, status = guard.step(x, chosen.keys.filter.desired)
            assert status == sh.Status.OK
            assert all(lo <= a <= hi for a, (lo, hi) in zip(found, inputs, strict=True))
            checked += 1
    assert checked > 100


@pytest.mark.parametrize("name", ["pendulum", "current", "predators"])
def test_a_box_that_passes_is_feasible_for_the_compiled_filter(name):
    """Whatever its status, the input keeps every level until the hold ends, by SciPy."""
    chosen, checked = scenario_of(name, "hold", "noise", rate=30.0), 0
    bounds, guard = Feasible(Claim.of(chosen)), chosen.make_filter()
    maths, chance = Maths(ZOO[name], chosen.keys.filter.alpha), np.random.default_rng(0)
    for x in (maths.edge(chance, lambda x: maths.height(x) >= 0)[0] for _ in range(40)):
        if bounds.margin([(a - 1e-3, a + 1e-3) for a in x.tolist()]) < 0:
            continue
        seen = x + chance.choice([-1, 1], len(x)) * chosen.settings.noise
        applied = guard.step(seen, maths.worst_input(x))[0]
        for d in maths.corners:
            assert min(map(maths.height, maths.path(x, applied, d, 1 / 30))) >= -1e-9
        checked += 1
    assert checked > 30
