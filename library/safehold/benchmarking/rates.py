"""Runs of the real loop, and the highest rate that a machine and a link sustain."""

import math
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from safehold.running.closed_loop import run_loop
from safehold.scenarios import with_filter
from safehold_plant.setup import Setup, prepare
from safehold_runtime.control.sampling import tick_count
from safehold_runtime.errors import InputError, LinkError
from safehold_runtime.link.address import Address
from safehold_runtime.loop.loop import Loop
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.record.folder import save_json
from safehold_runtime.record.names import SUMMARY
from safehold_runtime.record.summary import Summary

RATES_HZ = (100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)
MOST_MISSED = 0.001
RateTrial = dict[str, Any]


def changed(setup: Setup, changes: dict[str, Any]) -> Setup:
    with warnings.catch_warnings(action="ignore"):  # The scenario as given has drawn them already.
        return with_filter(prepare(setup.scenario.changed(changes, "bench"), setup.trace))


def recorded_run(
    setup: Setup, address: Address, folder: Path, cores: tuple[int, ...] | None = None
) -> tuple[Summary, Loop]:
    """What `safehold run` does in real time, record included. It must reach its end."""
    setup.save(folder)
    with Stop().on_signals() as stop:
        summary, loop = run_loop(setup, address, "realtime", folder, stop, cores=cores)
        save_json(folder / SUMMARY, summary)
    if "error" in summary:
        raise LinkError(summary["error"])
    if stop.requested:
        raise KeyboardInterrupt
    return summary, loop


def judge(summary: Summary, duration: float) -> RateTrial:
    """Whether a run held its rate. A tick that a self-triggered hold skips is no deadline."""
    missed = summary["deadline_misses"]
    deadlines = min(tick_count(duration, summary["rate"]), summary["samples"] + missed)
    return {
        "rate_hz": summary["rate"],
        "deadlines": deadlines,
        "missed": missed,
        "held": missed < MOST_MISSED * deadlines,
    }


def try_rate(
    setup: Setup,
    address: Address,
    rate: float,
    seconds: float,
    cores: tuple[int, ...] | None = None,
) -> RateTrial:
    """A run against an emulator of its own. A rate that cannot be run at all is not held."""
    assert not address.place, "a rig is driven at its scenario's rate and no other"
    try:
        with tempfile.TemporaryDirectory(prefix="safehold-") as folder:
            faster = changed(setup, {"sampling.rate": rate, "duration": seconds})
            return judge(recorded_run(faster, address, Path(folder), cores)[0], seconds)
    except (InputError, LinkError) as error:
        return {"rate_hz": rate, "deadlines": 0, "missed": 0, "held": False, "error": str(error)}


def most_worth_trying(setup: Setup, summary: Summary) -> float:
    """Each rate needs its own search for laws, which takes longer the higher it is. So none is
    tried whose period is shorter than this run's slow steps, since a plan only gets longer."""
    solves = summary["timing"]["solve_us"]
    return 1e6 / solves["p99"] if setup.scenario.finds_laws and solves else math.inf


def search(
    attempt: Callable[[float], RateTrial], above: float | None, most: float = math.inf
) -> list[RateTrial]:
    """Bisect those of `RATES_HZ` that are `above` one known to be held. Each gets one attempt."""
    trials, left = [], [float(rate) for rate in RATES_HZ if (above or 0) < rate <= most]
    while left:
        middle = len(left) // 2
        trials.append(attempt(left[middle]))
        left = left[middle + 1 :] if trials[-1]["held"] else left[:middle]
    return trials


def highest_held(trials: list[RateTrial]) -> float | None:
    return max((trial["rate_hz"] for trial in trials if trial["held"]), default=None)


def estimate(summary: Summary, trial: RateTrial, limit_hz: float | None) -> float | None:
    """From one run: the rate whose period is the 99.9th percentiles of lateness and end to end."""
    parts = [summary["timing"][name] for name in ("lateness_us", "end_to_end_us")]
    if not all(parts):
        return None
    rate: float = 1e6 / sum(part["p999"] for part in parts)
    rate, own = min(rate, limit_hz or rate), summary["rate"]
    if trial["held"]:
        return max(rate, float(own))
    # A state that never came has no time, so the percentiles may promise what the run refutes.
    return rate if rate < own else None
