"""What a filter in mode `backup` did. No row says, so its samples are replayed to find out."""

import math
import time
from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np

from safehold.reporting.curve import BUCKETS, Array
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.codegen.build import BuildError
from safehold_runtime.errors import InputError, ModelError
from safehold_runtime.filter.backup.kernel import BackupKernel, Offer, as_tube
from safehold_runtime.filter.safety_filter import backup_of, laws_of
from safehold_runtime.record.difference import NamedRow, is_same, named_rows, vector_in
from safehold_runtime.record.reading import StoredRun
from safehold_runtime.record.replay import Recomputer, is_revised

MOST_SECONDS = 20.0
"""The most processor time for the replay of one run."""
MOST_BOXES = 300
FIRST_HELD_BACK, FIRST_TAKEOVER, CLOSEST = "first held back", "first takeover", "closest approach"


class Stretches:
    """Spans of time. Those with less than a pixel between them are joined, so they stay few."""

    def __init__(self, duration: float) -> None:
        self.spans: list[tuple[float, float]] = []
        self.samples = 0
        self._pixel = duration / BUCKETS

    def add(self, start: float, end: float) -> None:
        self.samples += 1
        is_near = self.spans and start - self.spans[-1][1] < max(self._pixel, (end - start) / 2)
        if is_near or len(self.spans) > BUCKETS:
            start = self.spans.pop()[0]
        self.spans.append((start, end))


@dataclass(frozen=True)
class Tube:
    """Where the state could have gone, had the backup taken over after one sample's input."""

    times: Array
    """Box k is from times[k] to times[k + 1], and the home is from the last on."""
    boxes: Array
    """The tube's bounds, indexed by box, state and side."""
    home: Array
    """The home's bounds, indexed by state and side."""

    @classmethod
    def of(cls, start: float, period: float, boxes: Array) -> "Tube":
        """`boxes` are one for each period, and the home. Of too many, neighbours are joined."""
        count = len(boxes) - 1
        firsts = np.arange(0, count, math.ceil(count / MOST_BOXES) or 1)
        lows = np.minimum.reduceat(boxes[:-1, :, 0], firsts)
        highs = np.maximum.reduceat(boxes[:-1, :, 1], firsts)
        return cls(start + period * np.append(firsts, count), np.dstack([lows, highs]), boxes[-1])


class BackupActivity:
    """It covers the samples before `known_until`, each of which gave the recorded input again."""

    def __init__(self, run: StoredRun, closest: float | None) -> None:
        """`closest` is the time at which a barrier was least."""
        self.takeovers, self.held_back = (Stretches(run.summary["duration"]) for _ in range(2))
        self.held_back_by: Counter[str] = Counter()
        """For how many samples each barrier held the input back."""
        self.in_charge: Counter[int] = Counter()
        """For how many samples the plan was with each found law, by its number from 1."""
        self.tubes: dict[str, Tube] = {}
        """The tube at each named moment."""
        self.samples, self.known_until = 0, 0.0
        self.trouble = ""
        """Why the rest of the run is not covered."""
        self._run, self._closest = run, closest
        self._values, self._period = run.scenario.values, run.scenario.settings.period
        try:
            recomputer = Recomputer(run, run_code=False)
        except BuildError:
            self.trouble = "its filter could not be compiled here, which takes a C compiler"
        except (InputError, ModelError) as error:
            self.trouble = f"its filter could not be made again ({error})"
        else:
            self._finds_laws = laws_of(recomputer.controller.filter) is not None
            self._replay(recomputer)

    def _replay(self, recomputer: Recomputer) -> None:
        kernel, columns = backup_of(recomputer.controller.filter), self._run.sample_columns
        deadline = time.thread_time() + MOST_SECONDS
        found: list[tuple[Offer, str, dict[str, Tube]]] = []
        row: NamedRow = {}

        def watch(x: Vector, u: Vector, desired: Vector) -> None:
            offer, (self._values, settings) = Offer(*kernel.offered()), recomputer.in_force
            self._period = settings.period
            moment = self._kind(offer, u, desired)
            found[:] = [(offer, moment, self._tubes_due(kernel, row["t"], x, moment))]

        recomputer.controller.watcher = watch
        for row in named_rows(self._run):
            if time.thread_time() > deadline:
                self.trouble = f"its replay was cut short after {MOST_SECONDS:g} s of computing"
                return
            computed = recomputer.compute(row)
            if not (
                computed["status"] == row["status"]
                and all(map(is_same, *(vector_in(r, columns.inputs) for r in (computed, row))))
            ):
                why = "the filter has been revised, and " * is_revised(self._run)
                self.trouble = (
                    f"{why}its replay differs from the record there (see `safehold replay`)"
                )
                return
            self._note(row["t"], *found[0])

    def _kind(self, offer: Offer, u: Vector, desired: Vector) -> str:
        """The moment that this sample is, if it is the first of its kind."""
        scenario = self._run.scenario
        if not offer.is_made or offer.is_followed:
            return FIRST_TAKEOVER * offer.is_made
        target = desired if all(map(math.isfinite, desired)) else self._values.fallback
        is_moved = any(
            not math.isclose(sent, min(max(wanted, lo), hi), abs_tol=1e-12)
            for sent, wanted, (lo, hi) in zip(u, target, self._values.limits, strict=True)
        )
        may_be_objective = scenario.model.objectives and not any(offer.held_back_by)
        return FIRST_HELD_BACK * (is_moved and not may_be_objective)

    def _tubes_due(self, kernel: BackupKernel, t: float, x: Vector, moment: str) -> dict[str, Tube]:
        is_closest = self._closest is not None and self._closest < t + self._period
        due = [name for name in (moment, CLOSEST * is_closest) if name and name not in self.tubes]
        if not due:
            return {}
        (cause, _), data = kernel.offered_tube(x)
        if cause or not data:
            self._closest = None if is_closest else self._closest
            return {}
        return dict.fromkeys(due, Tube.of(t, self._period, as_tube(self._run.scenario.model, data)))

    def _note(self, t: float, offer: Offer, moment: str, tubes: dict[str, Tube]) -> None:
        self.samples, self.known_until = self.samples + 1, t + self._period
        self.tubes |= tubes
        if offer.is_made and self._finds_laws:
            self.in_charge[offer.law + 1] += 1
        if moment == FIRST_TAKEOVER:
            self.takeovers.add(t, self.known_until)
        elif moment == FIRST_HELD_BACK:
            self.held_back.add(t, self.known_until)
            barriers = self._run.scenario.model.barriers
            self.held_back_by.update(compress(barriers, offer.held_back_by))

    @property
    def caution(self) -> str:
        since = f" from {self.known_until:.6g} s on" * bool(self.samples)
        return self.trouble and f"What the backup did is not shown{since}: {self.trouble}."
