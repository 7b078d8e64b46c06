"""How `safehold bench` sorts states, judges a stage and finds a rate, with no clock involved."""

import numpy as np
import pytest

from safehold.benchmarking import machine, rates
from safehold.benchmarking.cases import find_cases
from safehold.benchmarking.floor import measure_floor
from safehold.benchmarking.measure import STAGES, judge_stage
from safehold.scenarios import prepared
from safehold_plant.setup import prepare
from safehold_runtime.link.link_types import parse_address
from safehold_runtime.link.messages import Layout
from safehold_runtime.loop.histogram import Histogram
from safehold_runtime.scenario import load_scenario
from support.found_laws import tipping


def summary(rate=1000, missed=0, end_to_end_us=400.0, **more):
    timing = {"lateness_us": {"p999": 100.0}, "end_to_end_us": {"p999": end_to_end_us}}
    counts = {"samples": 10 * rate - missed, "deadline_misses": missed}
    return {"rate": rate, "timing": timing, **counts, **more}


def judged(run):
    return rates.judge(run, duration=10)


def estimated(run, limit_hz):
    return rates.estimate(run, judged(run), limit_hz)


@pytest.mark.parametrize("mode", ["nominal", "adjusted"])
def test_states_are_sorted_as_the_papers_condition_says(mode):
    start = [f"filter.mode={mode}", "initial.v=20", "initial.gap=1000", "sampling.rate=20"]
    cases = find_cases(prepare(load_scenario("acc-paper", start)), seconds=1)
    assert not cases["infeasible"]
    for kind in ("active", "inactive"):
        assert len(cases[kind]) >= 20
        for (_, v, gap), desired in cases[kind]:
            drag = 0.1 + 5 * v + 0.25 * v * v
            u = drag - 5 * 1650 * (v - 22) if desired is None else desired[0]
            h = gap - 1.8 * v * v
            assert h > -1e-2
            assert (13.89 - v - 3.6 * v * (u - drag) / 1650 < -h) == (kind == "active")


def test_a_limit_is_not_a_barrier():
    cases = find_cases(prepare(load_scenario("planar", ["filter.mode=off"])), seconds=1)
    assert not cases["active"]
    assert any(np.abs(2 * (12 - x[0]) - 3 * x[2]) > 8 for x, u in cases["inactive"] if u is None)


@pytest.mark.parametrize(("slow", "is_within"), [(10, True), (11, False)])
def test_the_budget_is_on_the_99th_percentile(slow, is_within):
    histogram = Histogram()
    for ns in [49_000] * (1000 - slow) + [51_000] * slow:
        histogram.add(ns)
    stage = judge_stage(load_scenario("acc-road"), STAGES["solve"], histogram)
    assert (stage["count"], stage["budget_us"], stage["within_budget"]) == (1000, 50, is_within)


def test_a_rate_is_held_with_under_one_deadline_in_a_thousand_missed():
    assert judged(summary(missed=9))["held"]
    assert not judged(summary(missed=10))["held"]
    assert not judged(summary(missed=1, samples=500))["held"]  # Self-triggered.


@pytest.mark.parametrize("most", [None, *rates.RATES_HZ])
def test_the_search_finds_the_highest_rate(most):
    trials = rates.search(lambda rate: {"rate_hz": rate, "held": rate <= (most or 0)}, None)
    assert rates.highest_held(trials) == most
    assert len(trials) <= 4


def test_a_rate_that_the_scenario_cannot_have_is_not_held():
    setup = prepare(load_scenario("acc-road", ["uncertainty.delay=0.3"]))
    trial = rates.try_rate(setup, parse_address("tcp"), 50_000, 1)
    assert not trial["held"]
    assert "uncertainty" in trial["error"]


def test_an_estimate_is_bounded_by_the_baud_rate_and_by_what_was_seen():
    # A poll, a state and a command are 18 + 40 + 30 bytes in single precision, of 10 bits each.
    limit = parse_address("serial:board?baud=115200").highest_rate(Layout(3, 1, 4).bytes_per_tick)
    assert limit == pytest.approx(115200 / 880)
    assert parse_address("pty").highest_rate(Layout(3, 1, 4).bytes_per_tick) is None
    assert estimated(summary(rate=20), None) == 2000
    assert estimated(summary(rate=20), limit) == limit
    assert estimated(summary(missed=500, end_to_end_us=1900.0), None) == 500
    assert estimated(summary(missed=500), None) is None


def test_steal_is_the_eighth_column(monkeypatch):
    readings = iter(
        ["cpu 10 0 10 70 0 0 0 10 5 5\ncpu0 1", "cpu 60 0 20 105 0 0 0 15 50 5", "", ""]
    )
    monkeypatch.setattr(machine, "_read", lambda path: next(readings))
    assert machine.Steal().percent() == 5
    assert machine.Steal().percent() is None


@pytest.mark.parametrize("link", ["tcp", "udp", "pty"])
def test_the_bare_program_serves_or_misses_each_deadline(link):
    floor = measure_floor(parse_address(link), Layout(3, 1, 8), 1000, 0.05, None)
    (served,) = {sum(histogram.counts) for histogram in floor.timings.values()}
    assert 0 < served <= floor.deadlines == 50 <= served + floor.missed
    assert floor.timings["round_trip"].max_ns <= floor.timings["end_to_end"].max_ns


@pytest.mark.parametrize(("mode", "highest"), [("backup", 500), ("hold", 50_000)])
def test_no_laws_are_sought_for_a_rate_that_a_step_would_outlast(mode, highest):
    setup = prepared(tipping(), {"filter.mode": mode}, None)
    most = rates.most_worth_trying(setup, {"timing": {"solve_us": {"p99": 1500}}})
    trials = rates.search(lambda rate: {"rate_hz": rate, "held": True}, None, most)
    assert max(trial["rate_hz"] for trial in trials) == highest
