"""Time every stage of a scenario, and hold each against its budget: the contents of bench.json."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from safehold.benchmarking import rates
from safehold.benchmarking.cases import find_cases
from safehold.benchmarking.floor import measure_floor
from safehold.benchmarking.machine import Steal, describe_machine
from safehold.benchmarking.stages import time_codec, time_solve, time_timer
from safehold_plant.setup import Setup
from safehold_runtime import __version__
from safehold_runtime.errors import InputError
from safehold_runtime.link import messages as m
from safehold_runtime.link.address import Address
from safehold_runtime.link.link_types import parse_address
from safehold_runtime.loop.cores import pins
from safehold_runtime.loop.histogram import Histogram
from safehold_runtime.loop.realtime import PRIORITY, scheduled
from safehold_runtime.scenario import Scenario

FORMAT = 1
_ENOUGH_TICKS = 200
Measurement = dict[str, Any]


@dataclass(frozen=True)
class Stage:
    label: str
    budget: str
    """The key of the scenario's `budget` that it is held against."""
    may_be_empty: bool = False


STAGES = {
    "solve_inactive": Stage("solve, no barrier active", "solve_us", may_be_empty=True),
    "solve_active": Stage("solve, a barrier active", "solve_us", may_be_empty=True),
    "solve_infeasible": Stage("solve, infeasible", "solve_us", may_be_empty=True),
    "solve": Stage("solve, in the loop", "solve_us"),
    "codec": Stage("codec", "codec_us"),
    "round_trip": Stage("round trip", "round_trip_us"),
    "lateness": Stage("lateness", "lateness_us"),
    "end_to_end": Stage("end to end", "end_to_end_us"),
}


def measure(
    setup: Setup,
    address: Address,
    folder: Path,
    seconds: float,
    cores: tuple[int, ...] | None,
    *,
    with_rates: bool,
) -> tuple[Measurement, dict[str, Histogram]]:
    """The result, and each stage's histogram. The loop's run is recorded in `folder`."""
    scenario, machine, steal = setup.scenario, describe_machine(), Steal()
    duration = min(max(_ENOUGH_TICKS / scenario.keys.sampling.rate, 0.4 * seconds), 0.8 * seconds)
    if address.place:  # A rig is driven once, as its scenario says, and for no longer.
        duration = min(duration, setup.duration)
    summary, loop = rates.recorded_run(
        rates.changed(setup, {"duration": duration}), address, folder, cores
    )
    real_size = 4 if summary["rounding"] else 8
    model, rate = scenario.model, scenario.keys.sampling.rate
    layout = m.Layout(len(model.states), len(model.input_names), real_size)
    floor = measure_floor(
        parse_address("udp") if address.place else address, layout, rate, duration, cores
    )
    cases = find_cases(setup, 0.1 * seconds)
    with pins(cores, "controller") as (pin, _), scheduled(PRIORITY, pin):
        timer = time_timer()
        solves = time_solve(scenario, cases, 0.1 * seconds)
        histograms = {f"solve_{kind}": histogram for kind, histogram in solves.items()}
        histograms |= {"codec": time_codec(scenario, real_size, 0.03 * seconds), **loop.timings}
    stages = {name: judge_stage(scenario, STAGES[name], histograms[name]) for name in STAGES}
    floors = {name: timer for name in STAGES if name.startswith(("solve", "codec"))}
    if floor:  # Of a rig's link nothing is known, but the machine wakes as it would for any.
        floors |= {"lateness": floor.timings["lateness"]} if address.place else floor.timings
    for name, stage in stages.items():
        found_floor = judge_stage(scenario, STAGES[name], floors[name]) if name in floors else {}
        stage["floor_us"] = found_floor.get("us")
        stage["floor_within_budget"] = found_floor.get("within_budget")
    for kind, found in cases.items():
        stages[f"solve_{kind}"]["states"] = len(found)
    missed = [name for name, stage in stages.items() if stage["within_budget"] is False]

    trials = [rates.judge(summary, duration)]
    limit_hz = address.highest_rate(layout.bytes_per_tick)
    found_rates: Measurement = {"highest_hz": None, "method": None, "baud_limit_hz": limit_hz}
    if with_rates and address.place:
        found_rates |= {
            "highest_hz": rates.estimate(summary, trials[0], limit_hz),
            "method": "estimated",
        }
    elif with_rates:
        trials += rates.search(
            lambda rate: rates.try_rate(setup, address, rate, 0.1 * seconds, cores),
            above=rates.highest_held(trials),
            most=rates.most_worth_trying(setup, summary),
        )
        found_rates |= {"highest_hz": rates.highest_held(trials), "method": "measured"}
    steal_percent = steal.percent()
    proof = {"proved_hz": None, "not_proved": "not tried", "proof_complete": False}
    found_rates |= _slowest_proved(scenario, 0.4 * seconds) if with_rates else proof
    result = {
        "format": FORMAT,
        "within_budget": not missed,
        "missed": missed,
        "stages": stages,
        "timer_us": timer.percentiles_us(),
        "floor": floor and {"deadlines": floor.deadlines, "missed": floor.missed},
        "rates": found_rates | {"trials": trials},
        **{key: summary[key] for key in ("model", "mode", "sampling", "rate", "backend", "solver")},
        **{key: summary[key] for key in ("safe", "min_h", "scheduling", "record_errors")},
        **{key: summary[key] for key in ("loop", "plant_loop")},
        "link": str(address),
        "machine": machine,
        "steal_percent": steal_percent,
        "seconds": seconds,
        "version": __version__,
    }
    return result, histograms


def judge_stage(scenario: Scenario, stage: Stage, histogram: Histogram) -> Measurement:
    """A stage of the loop that never once finished has missed its budget."""
    figures, budget_us = histogram.percentiles_us(), getattr(scenario.keys.budget, stage.budget)
    is_within = None
    if budget_us is not None and (figures or not stage.may_be_empty):
        is_within = figures is not None and figures["p99"] <= budget_us
    return {
        "count": sum(histogram.counts),
        "us": figures,
        "budget_us": budget_us,
        "within_budget": is_within,
    }


def _slowest_proved(scenario: Scenario, seconds: float) -> Measurement:
    """The rate, or else why there is none. A search that is cut short may stop above the least."""
    from safehold.certifying.verdict import certificate_of

    try:
        certificate = certificate_of(scenario, seconds)
    except InputError as error:
        return {"proved_hz": None, "not_proved": str(error), "proof_complete": True}
    rate, reason = certificate.min_rate_hz, certificate.reason
    if certificate.verdict == "proved":  # Some proofs, as of a trigger, have no slowest rate.
        rate = rate or scenario.keys.sampling.rate
    return {
        "proved_hz": rate,
        "not_proved": None if rate else reason,
        "proof_complete": certificate.complete,
    }
