"""Mode `backup`: what it accepts, what it does when it accepts nothing, and what it refuses."""

import copy
import math
import pickle

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold import Status
from safehold_runtime.filter.backup import lqr
from safehold_runtime.filter.backup.kernel import Offer
from safehold_runtime.filter.safety_filter import backup_of
from safehold_runtime.model.storage.data import model_from_json, model_to_json
from searches.backup.models import case, stop
from searches.backup.runs import search

p, v, u, d, kp, kd, ahead, gust = sp.symbols("p v u d kp kd ahead gust")
CART = sh.Model(
    dynamics={p: v, v: u + d},
    inputs={u: (-8, 8)},
    disturbances={d: (-gust, gust)},
    barriers={"walls": 10 - sp.Abs(p)},
    backup={u: -kp * (p - sh.latch(p + ahead * v)) - kd * v},
    parameters={kp: 25, kd: 10, ahead: 0.3, gust: 0},
    region={p: (-10, 10), v: (-10, 10)},
)
T = 0.02


def guard_with(**settings):
    guard = sh.SafetyFilter(CART, "backup", **{"rate": 1 / T} | settings)
    guard.reset([0.0])
    return guard


def moved(x, push):
    """One period, in closed form."""
    return np.array([x[0] + T * x[1] + T * T / 2 * push, x[1] + T * push])


def drive(guard, x, steps, desired=8.0):
    rows = []
    for _ in range(steps):
        (push,), status = guard.step(x, [desired])
        rows.append((*(x := moved(x, push)), push, status))
    return np.array(rows).T


def is_followed(guard):
    return Offer(*backup_of(guard).offered()).is_followed


@pytest.mark.parametrize("law", [{}, {kp: 0, kd: 20}], ids=["latched", "damping alone"])
def test_it_accepts_nine_tenths_of_the_viability_kernel_and_nothing_outside(law):
    """The kernel is p + v^2 / 16 <= 10, for v >= 0."""
    grid = np.stack(np.meshgrid(np.linspace(4, 10, 25), np.linspace(0.1, 9, 25)), -1).reshape(-1, 2)
    is_viable = grid[:, 0] + grid[:, 1] ** 2 / 16 <= 10
    is_ok = guard_with(parameters=law).step_many(grid, [8.0])[1] == Status.OK
    assert not (is_ok & ~is_viable).any()
    assert is_ok.sum() >= 0.9 * is_viable.sum()


def test_a_safe_desired_input_is_left_alone():
    inputs, statuses = guard_with(delay=0.04).step_many(
        [[0, 2], [-9, 3], [5, -4]], [[8], [-1.25], [0]]
    )
    assert inputs.ravel().tolist() == [8, -1.25, 0] and not statuses.any()


def test_it_eases_in_to_the_wall_and_does_not_chatter():
    position, _, push, statuses = drive(guard_with(), [0.0, 0.0], 250)
    assert not statuses.any() and position[-1] > 9.9 and position.max() <= 10
    # From +8 to -8 and back to 0 is the least that can take it there at speed.
    assert np.abs(np.diff(push)).sum() < 1.25 * 24


@pytest.mark.parametrize(
    ("settings", "offset"),
    [({"parameters": {gust: 1}}, 1 / 25), ({"noise": {v: 0.1}}, 10 * 0.1 / 25)],
    ids=["disturbance", "noise"],
)
@pytest.mark.parametrize("speed", [0, 3])
def test_a_home_contains_the_worst_that_a_steady_push_can_do(settings, offset, speed):
    """Either holds the cart this far from where it latched, and the home is not much larger."""
    (lo, hi), _ = guard_with(**settings).explain([0.0, speed], [0.0]).tube[-1]
    latched = (T + 0.3) * speed
    assert lo <= latched - offset and latched + offset <= hi
    assert certify(initial={p: 10 - 3 * offset, v: 0}, **settings)
    assert not certify(initial={p: 10 - 0.9 * offset, v: 0}, **settings)


def test_a_start_with_no_plan_is_infeasible_and_gets_the_law():
    guard = guard_with()
    why = guard.explain([9.95, 2.0], [8.0])
    assert why.status == Status.INFEASIBLE and why.tube is None
    assert "no plan is accepted (walls may fall below zero)" in why.reason
    assert guard.step([9.95, 2.0], [8.0])[0] == pytest.approx([25 * 0.6 - 20])
    # It keeps what it has latched, on which the proof counts.
    x = moved([9.95, 2.0], -5.0)
    assert guard.step(x, [8.0])[0] == pytest.approx([-25 * (x[0] - 10.55) - 10 * x[1]])


def test_out_of_work_it_follows_its_last_plan_to_the_home():
    guard = guard_with()
    x = drive(guard, [0.0, 0.0], 50)[:2, -1]
    tube = guard.explain(x, [8.0]).tube
    x = drive(guard, x, 1)[:2, -1]
    guard.configure(work=1)
    assert "follows the last one" in guard.explain(x, [8.0]).reason
    position, speed, _, statuses = drive(guard, x, len(tube) + 200)
    assert is_followed(guard) and not statuses.any() and abs(speed[-1]) < 1e-6
    boxes = tube[np.minimum(np.arange(len(position)) + 1, len(tube) - 1), 0]
    assert (boxes[:, 0] <= position).all() and (position <= boxes[:, 1]).all()


def test_a_state_that_the_plan_does_not_allow_is_not_called_ok():
    guard = guard_with()
    assert guard.step([0.0, 0.0], [8.0])[1] == Status.OK
    assert "not where the last plan allows" in guard.explain([9.9, 5.0], [8.0]).reason
    assert guard.step([9.9, 5.0], [8.0])[1] == Status.INFEASIBLE


@pytest.mark.parametrize(("error", "status"), [(1e-10, Status.OK), (1e-4, Status.INFEASIBLE)])
def test_a_plan_allows_for_a_simulators_error_and_no_more(error, status):
    guard = guard_with()
    position, speed = drive(guard, [0.0, 0.0], 60)[:2, -1]
    guard.configure(work=1)
    assert guard.step([position + error, speed], [8.0]) == ([-8.0], status)


@pytest.mark.parametrize(
    ("interrupt", "status"),
    [
        (lambda guard: guard.configure(alpha=3.0, rate=1 / T), Status.OK),
        (lambda guard: guard.explain([0.0, 0.0]), Status.OK),
        (lambda guard: guard.step_many([[0.0, 0.0]], [-8.0]), Status.OK),
        (lambda guard: guard.configure({kd: 10.5}), Status.INFEASIBLE),
        (lambda guard: guard.configure(noise={v: 1e-3}), Status.INFEASIBLE),
        (lambda guard: guard.reset(), Status.INFEASIBLE),
        (lambda guard: backup_of(guard).include_in_flight([0.0]), Status.INFEASIBLE),
    ],
)
def test_a_plan_lasts_only_while_all_that_it_rests_on_does(interrupt, status):
    guard = guard_with()
    x = drive(guard, [0.0, 0.0], 60)[:2, -1]
    guard.configure(work=1)
    interrupt(guard)
    assert guard.step(x, [8.0])[1] == status


@pytest.mark.parametrize(("lost", "status"), [(1, Status.OK), (2, Status.INFEASIBLE)])
@pytest.mark.parametrize("desired", [8.0, 0.0])
def test_a_plan_outlasts_only_as_many_lost_samples_as_were_declared(lost, status, desired):
    """At rest the state stays in the plan's tube, so only the count can end it."""
    guard = guard_with(drops=1)
    *x, push, _ = drive(guard, [0.0, 0.0], 5, desired)[:, -1]
    guard.configure(work=1)
    for _ in range(lost):
        backup_of(guard).keep([push])
        x = moved(x, push)
    assert guard.step(x, [8.0])[1] == status


def test_an_unusable_desired_input_is_filtered_and_an_unusable_state_gets_the_fallback():
    guard = guard_with()
    (push,), status = guard.step([9.0, 3.0], [math.nan])
    assert status == Status.INVALID and push < -1
    assert guard.step([math.nan, 0.0], [8.0]) == ([0.0], Status.INVALID)


def test_a_copy_has_the_plan_and_an_error_leaves_it():
    guard = guard_with()
    x = drive(guard, [0.0, 0.0], 60)[:2, -1]
    guard.configure(work=1)
    with pytest.raises(sh.ModelError, match="no home"):
        guard.configure({kd: -1})
    twins = copy.copy(guard), pickle.loads(pickle.dumps(guard))
    answer = guard.step(x, [8.0])
    assert answer[1] == Status.OK and all(twin.step(x, [8.0]) == answer for twin in twins)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"parameters": {kp: 0, gust: 0.1}}, r"p escapes.*does not bring it back.*latch\(p\)"),
        ({"parameters": {kp: 0}, "noise": {v: 0.01}}, "p escapes.*does not bring it back"),
        ({"parameters": {kd: 120}}, "escapes.*not stable"),
        ({"delay": 0.2}, "escapes.*not stable"),
        ({"parameters": {gust: 9}}, "escapes.*take u to its limit"),
        ({"delay": 1.5}, "span more than 63 periods"),
        ({"backend": "python"}, "runs in C alone"),
        ({"work": 0}, "work must be a whole number, 1 or more"),
    ],
)
def test_what_has_no_home_or_no_room_is_refused_by_name(settings, message):
    with pytest.raises(sh.InputError, match=message):
        guard_with(**settings)


def test_a_kink_at_degree_two_is_for_this_mode_alone():
    assert CART.relative_degree == {"walls": 0}
    for mode in ("nominal", "hold"):
        with pytest.raises(sh.ModelError, match=r"Abs.*Mode 'backup' takes it"):
            sh.SafetyFilter(CART, mode, rate=50)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nominal": sh.latch(p)}, "uses latch, which is for a backup alone"),
        ({"barriers": 1 - sh.latch(p)}, "uses latch"),
        ({"backup": {"w": 0}}, "unknown name 'w'"),
        ({"backup": d}, "unknown symbol 'd'"),
        ({"backup": {p: p + v}}, r"cannot move with p; write latch\(p\)"),
        ({"backup": {p: None, v: None}}, "leaves every state free"),
    ],
)
def test_a_backup_that_is_none_is_refused(changes, message):
    with pytest.raises(sh.ModelError, match=message):
        CART.replace(**changes)


@pytest.mark.parametrize("backup", [stop(p, v), {p: sh.latch(p)}, {p: None, v: 1, u: 0}])
def test_a_backup_is_stored_and_replaced_with_its_model(backup):
    model = CART.replace(backup=backup)
    for again in model_from_json(model_to_json(model)), model.replace(name="other"):
        assert (again.backup, again.regulated) == (model.backup, model.regulated)


def test_latch_takes_vectors_and_numbers():
    assert sh.latch([p, 2]) == [sh.latch(p), 2]
    assert sh.latch(sp.Matrix([p, v])) == sp.Matrix([sh.latch(p), sh.latch(v)])
    assert sh.latch(p + sh.latch(v)) == sh.latch(p + v)


def test_an_oscillator_is_discretised_as_its_closed_form_says():
    a, b = lqr.discretise(np.array([[0.0, 1], [-1, 0]]), np.array([[0.0], [1]]), 0.7)
    cos, sin = math.cos(0.7), math.sin(0.7)
    assert np.hstack([a, b]) == pytest.approx(np.array([[cos, sin, 1 - cos], [-sin, cos, sin]]))


def test_the_lqr_gain_is_the_limit_of_dynamic_programming():
    chance = np.random.default_rng(0)
    a, b, value = chance.normal(size=(4, 4)), chance.normal(size=(4, 2)), np.eye(4)
    for _ in range(500):
        gain = -np.linalg.solve(3 * np.eye(2) + b.T @ value @ b, b.T @ value @ a)
        value = np.eye(4) + 3 * gain.T @ gain + (a + b @ gain).T @ value @ (a + b @ gain)
    assert lqr.lqr_gain(a, b, 3.0) == pytest.approx(gain)


@pytest.mark.parametrize("unreached", [1.0, -1.0, 1.5, math.inf])
@pytest.mark.parametrize("turn", [0.0, 0.4])
def test_there_is_no_lqr_gain_if_no_input_reaches_an_undamped_mode(unreached, turn):
    axes = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])
    with np.errstate(invalid="ignore"):
        a = axes @ np.diag([0.5, unreached]) @ axes.T
    assert lqr.lqr_gain(a, axes[:, :1], 1.0) is None


def test_a_seeded_part_of_the_search_finds_nothing():
    found = search("wall", np.random.default_rng(0), 30)
    assert found["runs"] == 30 and found["followed"] > 100
    assert not found["unsafe"] and not found["not OK later"]


def certify(**settings):
    return sh.certify(CART, mode="backup", rate=50, advice=False, **settings)


def test_a_box_of_starts_is_proved_for_all_time():
    rough = {"delay": 0.04, "noise": {p: 0.01, v: 0.02}, "parameters": {gust: 0.2}}
    found = certify(starts={p: (-5, 5), v: (-6, 6)}, **rough)
    assert (found.verdict, found.scope, found.exits) == ("proved", "always", [])
    assert "p from -5 to 5, v from -6 to 6" in found.assumptions[0]


def test_a_box_with_a_start_that_nothing_could_save_is_not_proved():
    found = certify(initial={p: (0, 9), v: (0, 8)})
    (position, _), (speed, _) = found.box.values()
    assert not found and position + speed**2 / 16 > 9
    assert certify(initial={p: 9, v: 8}).verdict == "refuted"


def test_the_delay_counts_against_a_start():
    """At 8 m/s it needs 4 m to stop, and the delay costs 0.32 more."""
    assert certify(initial={p: 5.8, v: 8})
    assert not certify(initial={p: 5.8, v: 8}, delay=0.04)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({}, "give `initial`"),
        ({"initial": {p: 11, v: 0}}, "outside the safe set: it breaks walls"),
        ({"initial": {p: 9, v: 8}, "starts": {p: (-1, 1)}}, "outside `starts`: p = 9"),
        ({"initial": {p: 0, v: 0}, "parameters": {kp: 0, gust: 1}}, "p escapes"),
        ({"initial": {p: 0, v: 0}, "changes": {"faults.delay": 0.1}}, "make them agree"),
    ],
)
def test_what_is_not_proved_says_why(settings, reason):
    found = certify(**settings)
    assert (found.verdict, found.scope) == ("unknown", None) and reason in found.reason


@pytest.mark.parametrize("delay", [0, 0.04])
@pytest.mark.slow
def test_a_law_is_designed_with_no_noise_too(delay):
    guard = sh.SafetyFilter(
        CART.replace(backup={p: sh.latch(p + 0.3 * v)}), "backup", rate=50, delay=delay
    )
    guard.reset([0.0])
    assert guard.step([5.0, 6.0], [8.0])[1] == Status.OK


@pytest.mark.slow
def test_the_input_that_holds_a_latched_equilibrium_is_solved_for():
    guard = sh.SafetyFilter(case("pendulum").model, "backup", rate=60, work=1)
    assert guard.step([1.0, 0.0])[0] == pytest.approx([-9.81 * math.sin(1) / (1 + math.cos(1) / 2)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"backup": {p: 0, v: 1}}, "the rate of p is 1, whatever the inputs"),
        ({"dynamics": {p: v, v: u + d - 9}, "backup": {p: 0}}, "needs u = 9"),
        ({"dynamics": {p: v**3, v: u + d}, "backup": {p: 0}}, "no input brings p back"),
    ],
)
@pytest.mark.slow
def test_an_equilibrium_that_cannot_be_held_is_refused(changes, message):
    with pytest.raises(sh.ModelError, match=message):
        sh.SafetyFilter(CART.replace(**changes), "backup", rate=50)


def test_a_state_that_an_equilibrium_leaves_free_to_escape_is_told_to_latch():
    def cart(rest):
        return sh.Model(
            dynamics={p: v, v: u},
            inputs={u: (-8, 8)},
            barriers={"walls": [10 - p, 10 + p]},
            backup={p: rest, v: 0},
        )

    with pytest.raises(sh.ModelError, match=r"unregulated; .* p: latch\(p\)"):
        sh.SafetyFilter(cart(None), "backup", rate=50, noise={v: 0.01})
    guard = sh.SafetyFilter(cart(sh.latch(p)), "backup", rate=50, noise={v: 0.01})
    assert guard.step([0.0, 1.0], [1.0]) == ([1.0], Status.OK)


@pytest.mark.slow
@pytest.mark.parametrize(("times", "status"), [(1, Status.OK), (0.1, Status.INFEASIBLE)])
def test_a_stored_plan_is_dropped_if_the_law_is_designed_otherwise_on_loading(times, status):
    guard = sh.SafetyFilter(CART.replace(backup={p: sh.latch(p + 0.3 * v)}), "backup", rate=50)
    x = drive(guard, [0.0, 0.0], 60)[:2, -1]
    guard.configure(work=1)
    stored, twin = guard.__getstate__(), object.__new__(type(guard))
    twin.__setstate__(stored | {"gains": tuple(times * gain for gain in stored["gains"])})
    assert twin.step(x, [8.0])[1] == status
