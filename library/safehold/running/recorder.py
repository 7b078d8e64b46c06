"""`Recorder`: a run folder from a loop that is the user's own."""

import math
import time
import weakref
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from numpy.typing import ArrayLike

from safehold.arguments import Out, in_range, named_folder
from safehold.results import Run
from safehold.running.in_memory import RunInMemory
from safehold.running.recording import stored_with
from safehold.scenarios import scenario_of
from safehold.signalling import warn
from safehold_runtime.cbf.backup.laws import Laws
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.cbf.reference.tracker import Facts, Terms
from safehold_runtime.control.sampling import Decision
from safehold_runtime.errors import InputError
from safehold_runtime.filter.arrays import Floats, as_floats
from safehold_runtime.filter.safety_filter import (
    Journal,
    SafetyFilter,
    compiled_in,
    is_falling_back,
    is_monitored,
    journal_of,
    laws_of,
    next_reading,
    nominal_input,
    settings_of,
    whole_state,
)
from safehold_runtime.loop.histogram import Histogram
from safehold_runtime.monitor.assumptions import TIME_TOLERANCE
from safehold_runtime.monitor.run_monitor import RunMonitor
from safehold_runtime.monitor.sample_monitor import SampleMonitor
from safehold_runtime.record.changes import FORMAT_WITH_CHANGES, Configuration
from safehold_runtime.record.columns import sample_row
from safehold_runtime.record.folder import (
    provisional_folder,
    save_laws,
    save_scenario,
    save_unfinished,
)
from safehold_runtime.record.rows import (
    Destination,
    RecordedArrays,
    change_rows,
    close_all,
    sample_rows,
)
from safehold_runtime.record.summary import RECORDER, status_counts, summarise
from safehold_runtime.status import Status


class Recorder:
    """Call its `step` in place of the filter's, and get a run to report, replay or fit.

    >>> import safehold as sh
    >>> guard = sh.SafetyFilter.from_scenario("acc-road")
    >>> with sh.Recorder(guard, "runs/mine") as recorder:
    ...     u, status = recorder.step([20.0, 20.0, 40.0], [1000.0])
    >>> sh.load_run("runs/mine").replay()["match"]
    True

    Args:
        guard: the filter. It is reset, so that the record holds all that it remembers.
            The record follows each `configure` of it.
        out: a new or empty folder. Without it, the run is kept in memory.
        rate: calls per second, for a mode that is not given a rate.
        held: the input that acts at the start, if it is known.
    """

    def __init__(
        self,
        guard: SafetyFilter,
        out: Out = None,
        *,
        rate: float | None = None,
        held: ArrayLike | None = None,
    ) -> None:
        self._guard, self._scenario = guard, scenario_of(guard, rate)
        self._journal, self._held, inputs = journal_of(guard), held, guard.model.input_names
        self._own_period, self._rate = settings_of(guard).period, self._scenario.keys.sampling.rate
        self._known: dict[str, Any] = {
            "recorded_by": RECORDER,
            "backend": guard.backend,
            "solver": guard.solver,
            "rounding": settings_of(guard).rounding,
        }
        self._statuses, self._solve = [0] * len(Status), Histogram()
        self._start()
        first = (
            [math.nan] * len(inputs) if held is None else as_floats(held, inputs, "held").tolist()
        )
        self._sent = deque[tuple[float, int, Vector]]([(-math.inf, -1, first)])
        """When each input acts from, and its tick. The first is the one that the plant holds."""
        self._origin, self._t = 0.0, -math.inf
        self._ends: tuple[Vector, Vector] = (), ()
        """The first state and the last."""
        self._run: Run | None = None
        self._claim, self._folder = ExitStack(), None
        """Until there is a row, a killed program's folder is free for the next try."""
        if out is not None:
            folder = provisional_folder(named_folder(out), guard.model.name)
            self._folder = self._claim.enter_context(folder)
        self._record: Destination = self._folder.absolute() if self._folder else RecordedArrays()
        self._save_start()
        self._tables = [sample_rows(self._record, self._scenario)]
        """samples.csv, and then changes.csv once there is a change."""
        self._close_rows = weakref.finalize(self, close_all, self._tables)

    def step(
        self, state: ArrayLike, desired: ArrayLike | None = None, *, t: float | None = None
    ) -> tuple[Floats, Status]:
        """The filter's `step`, recorded. `t` is the sample's time in seconds, on any clock.

        Without `t`, the samples are taken to be a period apart.

        >>> import safehold as sh
        >>> recorder = sh.Recorder(sh.SafetyFilter.from_scenario("acc-road"))
        >>> recorder.step([20.0, 20.0, 40.0], [1000.0], t=1700000000.0)
        (array([1000.]), <Status.OK: 0>)
        """
        if self._run:
            raise InputError("this recorder is closed; make a new one for each run")
        guard, model, tick = self._guard, self._guard.model, sum(self._statuses)
        if self._journal and not tick:
            self._start_again()
        now = self._time_of(tick, t)
        x = whole_state(guard, state)
        wanted = (
            nominal_input(guard, x)
            if desired is None
            else as_floats(desired, model.input_names, "the input").tolist()
        )
        while self._journal:
            self._note_laws(self._journal[0][2])
            self._follow(self._next_configuration(), tick, now)
        if reading := next_reading(guard, state):
            self._known["computed_lags"] = bool(reading.computed)
            if not tick:  # The replay of a run that is cut short needs it too.
                save_unfinished(self._record, self._scenario, self._known)
            if self._model_monitor:
                self._model_monitor.allow_noise(reading.noise)
        began_ns = time.perf_counter_ns()
        u, status = guard.step(state, desired)
        solve_ns = time.perf_counter_ns() - began_ns
        self._note_laws(laws_of(guard))  # A step that computes a lagged state may take others.

        sent = self._sent
        while len(sent) > 1 and sent[1][0] <= now + TIME_TOLERANCE:
            sent.popleft()
        _, held_tick, held = sent[0]
        wanted = [math.nan] * len(wanted) if is_falling_back(guard) else wanted
        decision = Decision(u.tolist(), status, wanted)
        acts_at = now + self._in_force.settings.delay
        while sent[-1][0] > acts_at:  # The delay has shrunk, so this input overtakes that one.
            sent.pop()
        sent.append((acts_at, tick, decision.u))
        self._tables[0].write(
            sample_row(tick, now, x, held, held_tick, False, decision, solve_ns / 1e3)
        )
        if not tick:
            self._claim.close()
        self._statuses[status] += 1
        self._solve.add(solve_ns)
        self._t, self._ends = now, (self._ends[0] or x, x)
        if t is not None:
            self._anchor = tick, now
        self._monitor.add(now, x, 1, False, 0.0)
        if self._model_monitor and now >= self._unchecked_until:
            self._model_monitor.add(x, decision.u, Facts(now))
        return u, status

    def close(self) -> Run:
        """Finish the record, and return the run. Leaving a `with` block does it too.

        >>> import safehold as sh
        >>> recorder = sh.Recorder(sh.SafetyFilter.from_scenario("acc-road"))
        >>> u, status = recorder.step([20.0, 20.0, 40.0])
        >>> run = recorder.close()
        >>> run.summary["safe"], run.barriers["headway"]
        (None, array([28.]))
        """
        return self._finish("complete")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._finish("interrupted" if kind else "complete")

    def _time_of(self, tick: int, t: float | None) -> float:
        if t is None:
            since, then = self._anchor
            return then + (tick - since) / self._rate
        t = in_range(t, "t", -1e12, 1e12)
        if not tick:
            self._origin = t
        if t - self._origin < self._t:
            raise InputError(f"t goes back, from {self._origin + self._t!r} to {t!r}")
        return t - self._origin

    def _start(self) -> None:
        """Reset the filter, and take the scenario to be what is in force."""
        guard, scenario = self._guard, self._scenario
        guard.reset(self._held)
        self._laws = laws_of(guard)
        settings = replace(settings_of(guard), period=scenario.settings.period)
        self._in_force = Configuration(scenario.values, settings)
        self._monitor = SampleMonitor(scenario)
        # The filter's own breaches are timed from its first step ever.
        terms = Terms.of(scenario.settings)
        self._model_monitor = RunMonitor(scenario, terms) if is_monitored(guard) else None
        self._unchecked_until = -math.inf
        self._anchor = 0, 0.0
        """A tick and its time, from which the samples are a period apart."""

    def _save_start(self) -> None:
        if isinstance(self._record, Path):
            save_scenario(self._scenario, self._record)
            save_unfinished(self._record, self._scenario, self._known)

    def _start_again(self) -> None:
        """What was configured before the first sample belongs in the scenario."""
        while self._journal:
            self._next_configuration()
        self._scenario = scenario_of(self._guard, self._rate)
        self._rate = self._scenario.keys.sampling.rate
        self._start()
        self._save_start()

    def _next_configuration(self) -> Configuration:
        """Take the journal's oldest entry. A mode with no rate keeps the loop's until given one."""
        parameters, settings, _ = self._journal.popleft()
        if settings.period != self._own_period:
            self._own_period, self._rate = settings.period, 1 / settings.period
        period = 1 / self._rate
        return Configuration(self._guard.model.values(parameters), replace(settings, period=period))

    def _note_laws(self, laws: Laws | None) -> None:
        """Store the filter's laws after the others, if they are new."""
        last, self._laws = self._laws, laws
        if not laws or laws is last or laws == last:
            return
        self._scenario = self._scenario.holding(*self._scenario.laws_in_turn, laws)
        if isinstance(self._record, Path):
            with suppress(OSError):  # `close` writes them again, and reports a failure.
                save_laws(self._record, self._scenario)

    def _follow(self, new: Configuration, tick: int, t: float) -> None:
        """Record a change, and judge by it from the sample of `tick`, which was due at `t`."""
        old, self._in_force = self._in_force, new
        if new == old:
            return
        if len(self._tables) == 1:
            self._known["format"] = FORMAT_WITH_CHANGES
            save_unfinished(self._record, self._scenario, self._known)
            self._tables.append(change_rows(self._record, self._scenario))
        self._tables[1].write_at_once(new.row(compiled_in(self._guard), t, tick))
        self._monitor.configure(*new)
        if new.settings.period != old.settings.period:
            self._anchor = tick, t
        if monitor := self._model_monitor:
            monitor.configure(new.values, new.settings.noise, Terms.of(new.settings))
            before, after = ((monitor.depends_on(c.values), c.settings.timing) for c in (old, new))
            if before != after:  # The monitor pauses while an input sent before the change may act.
                monitor.tracker.forget(None)
                wait = max(old.settings.longest_wait, new.settings.longest_wait)
                self._unchecked_until = max(self._unchecked_until, t + wait)

    def _finish(self, ended: str) -> Run:
        if self._run:
            return self._run
        if self._journal and not any(self._statuses):
            self._start_again()
        scenario, errors = self._scenario, self._close_rows() or []
        self._journal = Journal()  # The filter then drops its own journal.
        self._claim.close()
        first, last = (dict(zip(scenario.model.states, x, strict=False)) for x in self._ends)
        figures = {
            "ended": ended,
            "samples": sum(self._statuses),
            "duration": max(self._t, 0.0),
            "final_state": last,
            "timing": {"solve_us": self._solve.percentiles_us()},
            "record_errors": errors,
        }
        counts, verdict = status_counts(self._statuses), self._monitor.verdict()
        if self._model_monitor:
            verdict["assumptions_broken"] = self._model_monitor.added_to(
                verdict["assumptions_broken"]
            )
        summary = summarise(scenario, self._known, figures, counts, verdict)
        start = {name: x for name, x in first.items() if abs(x) <= 1e300}
        scenario = scenario.with_keys(initial=start)
        if isinstance(record := self._record, Path):
            assert self._folder
            try:
                save_scenario(scenario, record)
            except OSError as error:
                errors.append(f"{error.filename} is out of date: {error.strerror}")
            self._run = Run(stored_with(summary, scenario, self._folder, record))
        else:
            name, summary["folder"] = Path(scenario.model.name), None
            self._run = Run(RunInMemory(name, scenario, summary, is_trusted=True, tables=record))
        for problem in errors:
            warn(problem)
        return self._run
