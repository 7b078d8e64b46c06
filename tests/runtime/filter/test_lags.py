"""A lagged state that is computed is an interval, under drops, jitter and an unknown start."""

import copy
import pickle
from collections import Counter

import numpy as np
import pytest

import safehold as sh
from safehold.ros_node.gate import Gate
from safehold.scenarios import resolve_scenario
from safehold_runtime.filter.safety_filter import next_reading
from safehold_runtime.record.folder import save_scenario, save_summary
from safehold_runtime.record.rows import sample_rows
from searches.lags import CART, PERIOD, TAU, Plant, lag, lagged, p, run, u

MODES = pytest.mark.parametrize("mode", ["hold", "backup"])
TIMINGS = [{}, {"delay": 0.07}, {"drops": 2}, {"jitter": 0.03, "delay": 0.04, "drops": 1}]
LOSSY = TIMINGS[-1]


def guard_with(mode, **settings):
    settings |= {} if mode == "off" else {"alpha": 4}
    return sh.SafetyFilter(CART, mode, rate=1 / PERIOD, monitor=True, **settings)


@MODES
@pytest.mark.parametrize("timing", TIMINGS, ids=str)
@pytest.mark.parametrize("is_known", [True, False])
def test_the_cart_nears_its_wall_safely_and_with_no_alarm(mode, timing, is_known):
    guard, chance = guard_with(mode, **timing), np.random.default_rng(0)
    runs = [run(guard, chance, is_known, **timing) for _ in range(8)]
    found = sum((counts for counts, _ in runs), Counter())
    assert not (found["unsafe"] or found["outside its bounds"] or guard.breaches)
    assert mode == "hold" or not found["not OK later"]
    assert found["OK"] > 0.8 * 8 * 80 and max(plant.farthest for _, plant in runs) > 0.9


@pytest.mark.parametrize("hidden", ["drops", "jitter"])
def test_the_same_runs_show_timing_that_is_not_declared(hidden):
    guard = guard_with("hold", **LOSSY | {hidden: 0})
    chance = np.random.default_rng(0)
    runs = [run(guard, chance, True, **LOSSY)[0] for _ in range(24)]  # Few runs show it in p.
    assert sum(runs, Counter())["outside its bounds"] and guard.breaches


def test_the_bounds_are_those_of_the_worst_losses():
    (guard := guard_with("off", drops=2)).reset([0.0])
    for _ in range(3):
        guard.step([0.0], [1.0])
    (_, likeliest), (_, doubt), _ = next_reading(guard, [0.0])
    assert likeliest == pytest.approx(1 - np.exp(-3 * PERIOD / TAU))
    assert likeliest - doubt == pytest.approx(1 - np.exp(-PERIOD / TAU))


def test_new_timing_does_not_say_when_the_inputs_in_flight_act():
    (guard := guard_with("off", delay=0.2)).reset([0.0])
    plant = Plant(0.0, 0.0, 0.0)
    for tick in range(12):
        if tick == 3:
            guard.configure(delay=0.3)
        (_, value), (_, doubt), _ = next_reading(guard, [plant.p])
        assert abs(value - plant.speed) <= doubt
        plant.due.append((plant.t + (0.3 if tick else 0.2), guard.step([plant.p], [1.0])[0][0]))
        plant.move_to((tick + 1) * PERIOD)
    assert not guard.breaches


def test_a_followed_plan_does_not_feed_the_computed_state_back():
    """Its tube has the law with the value that the tube itself gives, whatever has been lost."""

    def followed(**timing):
        (guard := guard_with("backup", **timing)).reset([0.0])
        for _ in range(2):
            assert guard.step([0.0], [1.0]) == ([1.0], sh.Status.OK)
        guard.configure(work=1)
        guard._lags._spans = [(0.1, 0.1, 0.1)]
        other = copy.copy(guard)
        other._lags._spans = [(0.2, 0.2, 0.2)]
        return [each.step([0.01], [1.0]) for each in (guard, other)]

    first, second = followed(drops=2)
    assert first == second and first[1] == sh.Status.OK
    assert followed()[0] != followed()[1]


@MODES
def test_explain_and_a_copy_answer_as_step_does(mode):
    guard = guard_with(mode, **LOSSY)
    _, plant = run(guard, np.random.default_rng(1), False, steps=30, **LOSSY)
    plant.move_to(30 * PERIOD)
    why, twin = guard.explain([plant.p], [1.0]), pickle.loads(pickle.dumps(guard))
    guard.step_many([[0.0, 0.0]], [1.0])
    assert (why.input, why.status) == twin.step([plant.p], [1.0]) == guard.step([plant.p], [1.0])


@MODES
def test_a_state_that_is_given_whole_has_only_its_declared_noise(mode):
    guard, fresh = guard_with(mode, drops=2), guard_with(mode, drops=2)
    assert guard.step([0.85], [1.0])[1] == sh.Status.INFEASIBLE  # It may be at full speed.
    for each in guard, fresh:
        each.reset([0.0])
    assert guard.step([0.85, 0.0], [1.0]) == (answer := fresh.step([0.85, 0.0], [1.0]))
    assert answer[1] == sh.Status.OK


def test_step_many_follows_no_plan_that_a_whole_state_would_drop():
    (guard := guard_with("backup", drops=2)).reset([0.0])
    assert guard.step([0.9], [0.0])[1] == sh.Status.OK
    # From a speed of 3, full braking takes 0.2 (3 - ln 4) = 0.32 to stop, and the wall is 0.1 away.
    assert guard.step_many([[0.9, 3.0]], [0.0])[1] == [sh.Status.INFEASIBLE]
    guard.configure(work=1)
    assert guard.step([0.9], [0.0])[1] == sh.Status.OK, "it has lost its own plan"


@pytest.mark.parametrize("starved_at", [2, 5, 8])
def test_a_followed_plan_meets_a_constraint_on_the_true_lagged_state(starved_at):
    gentle = CART.replace(constraints={"slew": u - lagged + 0.9})
    (guard := sh.SafetyFilter(gentle, "backup", rate=1 / PERIOD, drops=2, alpha=4)).reset([0.0])
    plant, lost = Plant(0.0, 0.0, 0.0), 0
    for tick in range(25):
        if tick == starved_at:
            guard.configure(work=1)
        plant.move_to(tick * PERIOD)
        (sent,), status = guard.step([plant.p], [1.0])
        assert status == sh.Status.OK and (tick < starved_at or sent - plant.speed >= -0.9)
        lost = lost + 1 if lost < 2 and sent < plant.acting else 0
        plant.due += [(plant.t, sent)] * (not lost)
    assert plant.farthest > 0.02


def test_a_floor_that_cannot_stop_a_lag_leaves_it_computed():
    pusher = CART.replace(inputs={u: (0, 1)}, floors={lagged: 0})
    (guard := sh.SafetyFilter(pusher, "off", rate=1 / PERIOD, backend="python")).reset([0.0])
    guard.step([0.0], [1.0])
    assert next_reading(guard, [0.0]).state[1] == pytest.approx(1 - np.exp(-PERIOD / TAU))


def test_a_law_that_needs_the_lagged_state_says_so():
    stiff = CART.replace(backup={u: -60 * (p - sh.latch(p)) - 4 * lagged})
    guard = sh.SafetyFilter(stiff, "backup", rate=100, drops=1, delay=0.01)
    guard.reset([0.0])
    with pytest.raises(sh.ModelError, match="pass the whole state"):
        guard.step([0.0], [0.0])
    assert guard.step([0.0, 0.0], [0.0])[1] == sh.Status.OK


@pytest.mark.parametrize(
    "changes", [{"dynamics": {p: lagged, lagged: (2 * u - lagged) / lag}}, {"floors": {lagged: 0}}]
)
def test_a_state_that_is_no_plain_lag_is_not_computed(changes):
    with pytest.raises(sh.InputError, match="u_lagged"):
        sh.SafetyFilter(CART.replace(**changes), "off", rate=10, monitor=True).step([0.0])


@MODES
def test_a_record_has_no_alarm_and_replays(mode):
    guard = guard_with(mode, **LOSSY)
    guard.step([0.0], [1.0])
    recorder = sh.Recorder(guard)
    _, plant = run(guard, np.random.default_rng(0), False, stepper=recorder, **LOSSY)
    guard.configure(drops=2)
    for tick in range(80, 83):
        plant.move_to(tick * PERIOD)
        recorder.step([plant.p], [1.0])
    record = recorder.close()
    assert not record.summary["assumptions_broken"] and record.replay()["match"]


@MODES
def test_the_ros_node_is_safe_and_silent_and_its_record_replays(mode, tmp_path):
    changes = {"filter.mode": mode, "filter.alpha": 4, "sampling.rate": 1 / PERIOD}
    changes |= {"uncertainty.jitter": 0.01, "uncertainty.drops": 2}
    save_scenario(scenario := resolve_scenario(CART, changes), tmp_path)
    gate, plant = Gate(scenario, 0.0, sample_rows(tmp_path, scenario)), Plant(0.0, 1.0, 0.0)
    chance, lost, statuses = np.random.default_rng(0), 0, Counter()
    for _ in range(100):
        now = max(gate.due, 1.0) + chance.uniform(0.003, 0.005)
        plant.move_to(now - 0.003 - 1)
        gate.hear_state([plant.p], now - 0.003)
        gate.hear_command([1.0], now - 0.003)
        (sent,), status = (answer := gate.answer(now)).input, answer.status
        statuses[status] += 1
        lost = lost + 1 if lost < 2 and sent < plant.acting else 0
        plant.due += [(now - 1, sent)] * (not lost)
    assert 0.9 < plant.farthest <= 1 and statuses["ok"] > 80
    assert "model" not in {breach["kind"] for breach in gate.breaches}
    save_summary(tmp_path, gate.summary("complete"))
    assert sh.load_run(tmp_path).replay()["match"]


@pytest.mark.parametrize("drops", [0, 1])
def test_a_proof_says_that_it_is_of_a_measured_lag(drops):
    proof = sh.certify(
        CART, mode="backup", rate=20, drops=drops, starts={p: (0, 0), lagged: (0, 0)}
    )
    (line,) = (line for line in proof.assumptions if line.startswith("Lags"))
    assert proof and "not of one that computes it" in line and ("unless" in line) == (not drops)
