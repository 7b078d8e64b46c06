"""Compute every command of a run again from its recorded states, and find the first difference."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from safehold_runtime.cbf.qp import Vector
from safehold_runtime.control.sampling import make_controller
from safehold_runtime.errors import InputError
from safehold_runtime.record.names import SAMPLES
from safehold_runtime.record.reading import StoredRun


@dataclass(frozen=True)
class Difference:
    line: int
    """Of samples.csv, where the header is line 1."""
    t: float
    column: str
    recorded: float
    computed: float


@dataclass(frozen=True)
class Replay:
    samples: int
    """How many matched."""
    backend: str
    largest_error: float
    """Among the inputs that matched."""
    difference: Difference | None


def replay(run: StoredRun, *, run_code: bool = False, tolerance: float = 0.0) -> Replay:
    """Inputs may differ by `tolerance`; with none, every number must be the same double.

    A user's Python controller is called only with `run_code`. Otherwise its recorded output is
    taken as given, and the filter alone is checked.
    """
    scenario, summary, columns = run.scenario, run.summary, run.sample_columns
    if summary["backend"] == "python":
        scenario = scenario.with_keys(filter=replace(scenario.keys.filter, backend="python"))
    row: dict[str, float] = {}

    def vector(names: dict[str, str]) -> Vector:
        return [row[column] for column in names.values()]

    as_recorded = scenario.keys.controller and not run_code
    with run.time_limit():
        controller = make_controller(
            scenario,
            rounding=summary["rounding"],
            continuous=summary["exact_events"],
            desire=(lambda t, x: vector(columns.desired)) if as_recorded else None,
        )
    backend, inputs, count, largest = controller.filter.backend, columns.inputs.values(), 0, 0.0
    for row in _rows(run):
        for name in ("tick", "held_tick"):
            if not math.isfinite(row[name]):
                raise InputError(f"samples.csv, line {count + 2}: {name} is not a whole number")
        u, status, desired, is_new, ticks, trigger = controller.sample(
            int(row["tick"]),
            row["t"],
            vector(columns.states),
            vector(columns.held),
            int(row["held_tick"]),
            bool(row["tripped"]),
        )
        computed = dict(zip(inputs, u, strict=True))
        computed |= {"status": int(status), "updated": is_new, "ticks": ticks}
        if summary["recorded_by"] == "controller":  # The rest does not cross the link.
            computed |= dict(zip(columns.desired.values(), desired, strict=True))
            computed["trigger"] = trigger
            if not summary["exact_events"]:
                computed["t"] = row["tick"] / scenario.keys.sampling.rate
        for column, value in computed.items():
            recorded = row[column]
            if recorded == value or (math.isnan(recorded) and math.isnan(value)):
                continue
            is_rounded = column not in ("t", "status", "updated", "ticks")
            if not (is_rounded and abs(recorded - value) <= tolerance):
                difference = Difference(count + 2, row["t"], column, recorded, float(value))
                return Replay(count, backend, largest, difference)
            largest = max(largest, abs(recorded - value) * (column in inputs))
        count += 1
    if not count:
        raise InputError(f"{run.folder} has no samples to replay")
    is_short = count != summary["samples"] and not summary["record_errors"]
    missing = Difference(count + 2, row["t"], "samples", summary["samples"], count)
    return Replay(count, backend, largest, missing if is_short else None)


def _rows(run: StoredRun) -> Iterator[dict[str, float]]:
    for chunk in run.chunks(SAMPLES, 10_000):
        for values in zip(*(column.tolist() for column in chunk.values()), strict=True):
            yield dict(zip(chunk, values, strict=True))
