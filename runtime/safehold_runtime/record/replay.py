"""Compute every command of a run again from its recorded states, and find the first difference."""

import math

from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.cbf.settings import ENCLOSING
from safehold_runtime.control.lagged_ticks import LaggedTicks
from safehold_runtime.control.sampling import Decision, EventTriggered, make_controller
from safehold_runtime.errors import InputError
from safehold_runtime.filter.lags import measured_states
from safehold_runtime.filter.safety_filter import allow_for, next_reading
from safehold_runtime.record.audit import audit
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
from safehold_runtime.record.names import SAMPLES
from safehold_runtime.record.reading import StoredRun
from safehold_runtime.record.rounding import Rounding
from safehold_runtime.record.summary import FILTER_REVISION, OWN_DESIRED, RECORDER

_DECISIONS = ("status", "updated", "ticks")


def replay(run: StoredRun, *, run_code: bool = False, tolerance: float = 0.0) -> Replay:
    """Inputs may differ by `tolerance`; with none, every number must be the same double.

    A user's Python controller is called only with `run_code`. Otherwise its recorded output is
    taken as given, and the filter alone is checked.

    In a file that has lost digits, a difference is one that the loss cannot explain. If there is
    none, and the inputs are not within `tolerance`, an `InputError` says that it was rounded.
    """
    keys = run.scenario.keys
    if is_revised(run) and (keys.filter.mode == "hold" or keys.sampling.kind != "periodic"):
        return audit(run, run_code, tolerance)
    result = _replay_exact(run, run_code, tolerance)
    if result.difference is None or result.difference.column == "samples":
        return result
    rounding = rounding_of(run)
    if rounding and (found := _replay_rounded(run, run_code, tolerance, rounding)):
        return found
    return audit(run, run_code, tolerance) if is_revised(run) else result


def is_revised(run: StoredRun) -> bool:
    return bool(run.summary["filter_revision"] != FILTER_REVISION)


class Recomputer:
    """A controller that is given the recorded rows in turn."""

    def __init__(self, run: StoredRun, run_code: bool) -> None:
        scenario = run.scenario_to_replay()
        self._summary, self._columns = run.summary, run.sample_columns
        self._run, self._rate = run, scenario.keys.sampling.rate
        self.in_force = run.configuration(0)
        self._row: NamedRow = {}
        self._is_own_loop = run.summary["recorded_by"] == RECORDER
        is_ours = run.summary["recorded_by"] == "controller"
        self._may_fall_back = is_ours and scenario.keys.filter.monitor == "fallback"
        has_own = run.summary["recorded_by"] in OWN_DESIRED
        as_recorded = has_own or (scenario.keys.controller and not run_code)
        with run.time_limit():
            self.controller = make_controller(
                scenario,
                rounding=run.summary["rounding"],
                continuous=run.summary["exact_events"],
                desired_input=(lambda t, x: vector_in(self._row, self._columns.desired))
                if as_recorded
                else None,
            )
        self._sample = self._step if self._is_own_loop else self.controller.sample
        self._measured = len(scenario.model.states)
        # These modes read the bounds on a computed lag, which no column holds.
        if run.summary["computed_lags"] and scenario.keys.filter.mode in ENCLOSING:
            self._measured = len(measured_states(scenario.model))
            if not self._is_own_loop:
                self._lags = LaggedTicks(scenario, self.controller.filter, run.summary["rounding"])
                self._sample = self._lagged_sample

    def compute(self, row: NamedRow) -> NamedRow:
        """What the row should hold, by column."""
        self._row, columns = row, self._columns
        if self._may_fall_back:  # In real time the monitor read clocks that no row holds.
            self.controller.falls_back = all(map(math.isnan, vector_in(row, columns.desired)))
        u, status, desired, is_new, ticks, trigger = self._sample(*sample_in(row, columns))
        computed = dict(zip(columns.inputs.values(), u, strict=True))
        computed |= {"status": int(status), "updated": is_new, "ticks": ticks}
        if self._summary["recorded_by"] == "controller":  # The rest does not cross the link.
            computed |= dict(zip(columns.desired.values(), desired, strict=True))
            computed["trigger"] = trigger
            if not self._summary["exact_events"]:
                computed["t"] = row["tick"] / self._rate
        return computed

    def _step(self, tick: int, t: float, x: Vector, held: Vector, *_: object) -> Decision:
        """Decide as `SafetyFilter.step` does, which hears nothing of the plant after the start."""
        guard = self.controller.filter
        if not tick:
            guard.reset(held if all(map(math.isfinite, held)) else None)
        for change in self._run.changes_at(tick):
            change.apply_to(guard)
            self.in_force = change
        desired = vector_in(self._row, self._columns.desired)
        given = x[: self._measured]
        if watcher := self.controller.watcher:  # `step` decides and keeps in one call.
            x = allow_for(guard, reading) if (reading := next_reading(guard, given)) else x
            period = self.in_force.settings.period
            watcher(x, self.controller.kernel.decide(x, desired, period)[0], desired)
        u, status = guard.step(given, desired)
        return Decision(u.tolist(), status, desired)

    def _lagged_sample(
        self, tick: int, t: float, x: Vector, held: Vector, held_tick: int, tripped: bool
    ) -> Decision:
        """Decide as the ROS node does, with the lagged states computed."""
        x = self._lags.reading(t, self._row["lateness_us"], x[: self._measured]).state
        decision = self.controller.sample(tick, t, x, held, held_tick, tripped)
        self._lags.send(decision.u)
        return decision


def _replay_exact(run: StoredRun, run_code: bool, tolerance: float) -> Replay:
    recomputer, inputs = Recomputer(run, run_code), run.sample_columns.inputs.values()
    backend, count, largest, t = recomputer.controller.filter.backend, 0, 0.0, 0.0
    for row in named_rows(run):
        t = row["t"]
        for column, value in recomputer.compute(row).items():
            recorded = row[column]
            if is_same(recorded, value):
                continue
            if column in ("t", *_DECISIONS) or not abs(recorded - value) <= tolerance:
                difference = Difference(count + 2, t, column, recorded, float(value))
                return Replay(count, backend, largest, difference)
            largest = max(largest, abs(recorded - value) * (column in inputs))
        count += 1
    return Replay(count, backend, largest, missing_rows(run, count, t))


def _replay_rounded(
    run: StoredRun, run_code: bool, tolerance: float, rounding: Rounding
) -> Replay | None:
    """Replay the rows as they are, and again with each reading moved up and down in turn.

    Each is moved by its rounding error times the number of readings, so that the moved points
    surround the true one. The spread of the results estimates what rounding can explain.
    Return None if just one row is inexact: that is an edit among numbers that happen to be short.
    """
    columns, scenario = run.sample_columns, run.scenario
    readings = list(columns.states.values())
    floors = dict(zip(readings, scenario.values.floors, strict=True))
    has_own = run.summary["recorded_by"] in OWN_DESIRED
    readings += columns.desired.values() if scenario.keys.controller or has_own else ()
    moves = [("t", 0), *((c, sign * len(readings)) for c in readings for sign in (1, -1))]
    recomputers = [Recomputer(run, run_code) for _ in moves]
    backend, inputs = recomputers[0].controller.filter.backend, columns.inputs.values()
    count, inexact, largest, t, is_in_step = 0, 0, 0.0, 0.0, True
    problem = (
        f"{run.folder / SAMPLES} has been rounded to about {rounding.digits} digits, as by a "
        "spreadsheet, so it cannot match bit for bit."
    )
    advice = "Replay the file as Safehold wrote it, or simulate the folder again"
    for row in named_rows(run):
        t, results = row["t"], []
        exact_t = t if run.summary["exact_events"] else row["tick"] / scenario.keys.sampling.rate
        for recomputer, (column, errors) in zip(recomputers, moves, strict=True):
            if isinstance(events := recomputer.controller, EventTriggered) and row["updated"]:
                events.expires = -math.inf  # A rounded state may fall just short of the event.
            x = row[column]
            moved = max(x + errors * rounding.error(x), min(x, floors.get(column, -math.inf)))
            results.append(recomputer.compute({**row, column: moved, "t": exact_t}))
        for column, value in results[0].items():
            recorded, values = row[column], [result[column] for result in results]
            spread = max((abs(x - value) for x in values if math.isfinite(x)), default=0.0)
            allowed = 0 if column in _DECISIONS else 2 * spread + rounding.error(recorded)
            allowed += 0 if column in ("t", *_DECISIONS) else tolerance
            if abs(recorded - value) <= allowed or any(is_same(recorded, x) for x in values):
                largest = max(largest, abs(recorded - value) if column in inputs else 0.0)
            elif is_in_step:
                difference = Difference(count + 2, t, column, recorded, float(value))
                return Replay(count, backend, largest, difference)
            else:
                raise InputError(
                    f"{problem} Rounding can change when this run sampled, so it is not known why "
                    f"{column} differs on line {count + 2}. {advice}"
                )
        is_in_step &= all(r[c] == row[c] for r in results for c in ("updated", "ticks"))
        inexact += not all(is_same(row[column], x) for column, x in results[0].items())
        count += 1
    if inexact == 1 < count:
        return None
    if (missing := missing_rows(run, count, t)) or (tolerance and largest <= tolerance):
        return Replay(count, backend, largest, missing)
    enough = float(f"{1.1 * largest:.2g}") or rounding.error(0.0)
    raise InputError(
        f"{problem} All {count} commands agree as far as that allows. {advice}, "
        f"or accept this with --tolerance {enough:g}"
    )
