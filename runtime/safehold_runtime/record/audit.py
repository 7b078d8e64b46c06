"""Check a run whose filter has been revised since, so that its commands cannot be computed again.

Each command must be within limits and be the one that the plant went on to apply. In mode `hold`,
today's enclosure must show that each input recorded as OK was safe for its hold. In mode
`backup` it must have an accepted tube today, or be the law's under a plan that had one. In the
other modes it is still computed, to within rounding. The times of events are taken as given.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, cast

from msgspec.structs import replace as replace_keys

from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.cbf.settings import ENCLOSING
from safehold_runtime.control.lagged_ticks import LaggedTicks
from safehold_runtime.control.sampling import Decision, DesiredInput, Periodic, load_desired_input
from safehold_runtime.errors import InputError
from safehold_runtime.filter.lags import measured_states
from safehold_runtime.filter.safety_filter import allow_for, backup_of, next_reading, send_to_lags
from safehold_runtime.record.changes import Configuration
from safehold_runtime.record.difference import (
    Difference,
    NamedRow,
    Replay,
    is_same,
    missing_rows,
    named_rows,
    rounding_of,
    sample_in,
    vector_in,
)
from safehold_runtime.record.names import PLANT, SAMPLES
from safehold_runtime.record.plans import Plans
from safehold_runtime.record.reading import StoredRun
from safehold_runtime.record.summary import OWN_DESIRED, RECORDER
from safehold_runtime.status import Status

if TYPE_CHECKING:
    from safehold_runtime.filter.kernel import Kernel
    from safehold_runtime.filter.python_kernel import PythonKernel
_ROUNDING = 1e-8
_NEAR = 1024
"""Where the link can hold commands up, an input may be from this many to either side."""
Expected = Iterator[tuple[str, float]]
"""Columns, each with what it should hold."""


def audit(run: StoredRun, run_code: bool, tolerance: float) -> Replay:
    kind = _BackupAuditor if run.scenario.keys.filter.mode == "backup" else _Auditor
    with run.time_limit():
        auditor = kind(run, run_code, tolerance)
    found = auditor.first_difference()
    if found and found.column == "status" and (rounding := rounding_of(run)):
        raise InputError(
            f"{run.folder / SAMPLES} has been rounded to about {rounding.digits} digits, so it "
            f"is not known why line {found.line} fails the check. Replay the original"
        )
    count = found.line - 2 if found and found.column != "samples" else len(auditor.times)
    return Replay(count, auditor.filter.backend, 0.0, found, audited=True)


class _Auditor(Periodic):
    """A sampling rule that says what the record does, so that the filter's memory follows it."""

    def __init__(self, run: StoredRun, run_code: bool, tolerance: float) -> None:
        scenario, self._run, self._columns = run.scenario_to_replay(), run, run.sample_columns
        if scenario.keys.filter.mode == "hold":
            scenario = scenario.with_keys(
                filter=replace_keys(scenario.keys.filter, backend="python")
            )
        desired_input: DesiredInput = lambda t, x: vector_in(self._row, self._columns.desired)  # noqa: E731
        if run.summary["recorded_by"] not in OWN_DESIRED and (
            run_code or not scenario.keys.controller
        ):
            desired_input = load_desired_input(scenario)
        super().__init__(scenario, desired_input, run.summary["rounding"])
        self._tolerance, self._row, self._values = tolerance, NamedRow(), scenario.values
        self._expected: list[tuple[str, float]] = []
        self.times: list[float] = []
        self._commands: list[Vector] = []
        self._index_of_tick: dict[float, int] = {}

    def first_difference(self) -> Difference | None:
        for row in named_rows(self._run):
            self._row, columns = row, self._columns
            for change in self._run.changes_at(row["tick"]):
                self._configure(change)
            self.sample(*sample_in(row, columns))
            for column, value in self._expected:
                allowed = 0 if column in ("t", "status") else self._tolerance
                if not (is_same(row[column], value) or abs(row[column] - value) <= allowed):
                    return Difference(len(self.times) + 2, row["t"], column, row[column], value)
            self._index_of_tick[row["tick"]] = len(self.times)
            self.times.append(row["t"])
            self._commands.append(vector_in(row, columns.inputs))
            # A board's guard may apply something else, but the emulator never does.
            held, index = vector_in(row, columns.held), self._index_of_tick.get(row["held_tick"])
            is_applied = self._run.summary["ground_truth"] and not row["tripped"]
            if is_applied and index is not None and (found := self._mismatch(index, held)):
                return found
        count = len(self.times)
        return missing_rows(self._run, count, self.times[-1] if count else 0.0) or self._unsent()

    def _configure(self, change: Configuration) -> None:
        change.apply_to(self.filter)
        self._values, self._period = change.values, change.settings.period
        self._fallback, self._in_flight = change.values.fallback, change.settings.in_flight

    def _decide(self, t: float, x: Vector) -> Decision:
        row, u = self._row, vector_in(self._row, self._columns.inputs)
        self._expected = list(self._checks(t, x, u))
        status = int(row["status"]) if row["status"] in tuple(Status) else Status.INVALID
        ticks = int(row["ticks"]) if 1 <= row["ticks"] < 2**16 else 1
        return Decision(u, status, (), bool(row["updated"]), ticks)

    def _checks(self, t: float, x: Vector, u: Vector) -> Expected:
        row, columns, summary = self._row, self._columns, self._run.summary
        inputs, by_controller = columns.inputs.values(), summary["recorded_by"] == "controller"
        if by_controller and not summary["exact_events"]:
            yield "t", row["tick"] / self._run.scenario.keys.sampling.rate
        if not row["updated"]:
            yield from zip(inputs, self._last or u, strict=True)
            return
        computed, status, desired = self.kernel.decide(x, self._desired_input(t, x), self._period)
        if by_controller:
            yield from self._but_for_rounding(columns.desired, desired)
        sides = zip(inputs, u, self._values.limits, strict=True)
        yield from ((column, min(max(value, lo), hi)) for column, value, (lo, hi) in sides)
        if status == Status.INVALID and summary["filter_revision"] == 1:  # It was not filtered.
            yield from zip(inputs, self._fallback, strict=True)
        elif status == Status.OK and self.filter.mode not in ENCLOSING:
            yield from self._but_for_rounding(columns.inputs, computed)
        if status == Status.INVALID or self.filter.mode not in ENCLOSING:
            yield "status", int(status)
        elif row["status"] == Status.OK and not self._is_safe(x, u):
            yield "status", int(Status.INFEASIBLE)

    def _is_safe(self, x: Vector, u: Vector) -> bool:
        reference, depths = cast("PythonKernel", self.kernel), self._run.scenario.tolerances
        return reference.keeps(x, u, self._row["ticks"] * self._period, depths)

    def _but_for_rounding(self, names: dict[str, str], computed: Vector) -> Expected:
        """The inputs in `computed` that the record is further from than another solver would be."""
        limits = self._values.limits
        for column, value, sides in zip(names.values(), computed, limits, strict=True):
            size = max(abs(side) if math.isfinite(side) else 1.0 for side in (value, *sides))
            if not abs(self._row[column] - value) <= _ROUNDING * size:
                yield column, value

    def _mismatch(self, index: int, applied: Vector) -> Difference | None:
        """Find where command `index` differs from `applied`, beyond rounding and the limits."""
        rounding, limits = self._run.summary["rounding"], self._run.scenario.plant_values.limits
        every = zip(
            self._columns.inputs.values(), self._commands[index], applied, limits, strict=True
        )
        for column, sent, value, (lo, hi) in every:
            if not abs(min(max(sent, lo), hi) - value) <= self._tolerance + rounding * abs(value):
                return Difference(index + 2, self.times[index], column, sent, value)
        return None

    def _unsent(self) -> Difference | None:
        """An input in plant.csv that answers no sample, such as an edited last one."""
        scenario, summary = self._run.scenario, self._run.summary
        faults, columns = scenario.keys.faults, self._run.plant_columns.inputs.values()
        previous, fallback = None, list(scenario.plant_values.fallback)
        is_realtime = summary["clock"] == "realtime"
        is_punctual = not (is_realtime or faults.on_link or faults.jitter)
        allowance = scenario.settings.period / 2 if is_realtime else 1e-9
        for row in named_rows(self._run, PLANT) if not summary["record_errors"] else ():
            u, t = [row[column] for column in columns], row["t"]
            if t > self.times[-1] + scenario.settings.period and not summary["complete"]:
                break  # The two files may have been cut at different times.
            last = max(bisect_right(self.times, t - faults.delay + allowance) - 1, 0)
            is_known = is_punctual and t < summary["duration"]
            near = chain(range(last, -1, -1)[:_NEAR], range(last + 1, len(self.times))[:_NEAR])
            needs_answer = u != fallback and (is_known or u != previous)
            if needs_answer and all(self._mismatch(i, u) for i in ([last] if is_known else near)):
                return self._mismatch(last, u)
            previous = u
        return None


class _BackupAuditor(_Auditor):
    """A law latches by the inputs in flight, so this remembers them just as the filter did."""

    def __init__(self, run: StoredRun, run_code: bool, tolerance: float) -> None:
        super().__init__(run, run_code, tolerance)
        self._plans, self._in_force = Plans(backup_of(self.filter)), run.configuration(0)
        self.memory = cast("Kernel", self._plans)
        self._is_own_loop, self._is_allowed = run.summary["recorded_by"] == RECORDER, False
        self._measured, self._node_lags = len(run.scenario.model.states), None
        if run.summary["computed_lags"]:
            self._measured = len(measured_states(run.scenario.model))
            if not self._is_own_loop:
                self._node_lags = LaggedTicks(run.scenario, self.filter, run.summary["rounding"])

    def _catch_up(self, tick: int, held: Vector, held_tick: int, tripped: bool) -> None:
        if not self._is_own_loop:
            super()._catch_up(tick, held, held_tick, tripped)
        elif not tick:  # `SafetyFilter.step` hears nothing of the plant after the start.
            self.filter.reset(held if all(map(math.isfinite, held)) else None)

    def _configure(self, change: Configuration) -> None:
        super()._configure(change)
        (values, settings), self._in_force = self._in_force, change
        retuned = replace(settings, alpha=change.settings.alpha, work=change.settings.work)
        if (values, retuned) != change:
            self._plans.forget()

    def _decide(self, t: float, x: Vector) -> Decision:
        u, measured = list(vector_in(self._row, self._columns.inputs)), x[: self._measured]
        if self._node_lags:
            self._node_lags.reading(t, self._row["lateness_us"], measured)
            self._node_lags.send(u)
        elif self._is_own_loop and (reading := next_reading(self.filter, measured)):
            allow_for(self.filter, reading)
            send_to_lags(self.filter, u)
        self._is_allowed = all(map(math.isfinite, [*x, *u])) and self._plans.allow(
            x, u, self._in_force.settings.work, self._is_recorded
        )
        return super()._decide(t, x)

    def _is_recorded(self, u: Vector) -> bool:
        others = self._but_for_rounding(self._columns.inputs, u)
        return all(abs(self._row[column] - value) <= self._tolerance for column, value in others)

    def _is_safe(self, x: Vector, u: Vector) -> bool:
        return self._is_allowed
