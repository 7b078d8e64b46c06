"""Branch and bound: show that something holds all over a box, or bound its largest value."""

import heapq
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from safehold_runtime.cbf.enclosure import Box

Margin = Callable[[Box], float]
"""Not negative only if the claim holds all over the box. Otherwise, roughly how far it is off."""
_NARROWEST = 1e-13


class TimeLimit:
    """The time that is left, and who is told of progress."""

    def __init__(self, seconds: float, progress: Callable[[str, float], None] | None = None):
        self._ends, self._progress = time.monotonic() + seconds, progress
        self._stage, self._told = "", 0.0
        self.boxes = 0

    @property
    def left(self) -> float:
        return self._ends - time.monotonic()

    def share(self, fraction: float) -> "TimeLimit":
        return TimeLimit(self.left * fraction, self._progress)

    def begin(self, stage: str) -> None:
        self._stage, self._told = stage, 0.0
        self.allows(0.0)

    def allows(self, done: float) -> bool:
        """Whether there is time to go on, with the fraction `done` of this stage behind."""
        now = time.monotonic()
        if self._progress and now > self._told + 0.1:
            self._told = now
            self._progress(self._stage, done)
        return now < self._ends


class Stuck(NamedTuple):
    """Where a proof stopped: at a state that `fails` the test, or for lack of `room` or `time`."""

    box: Box
    cause: Literal["fails", "room", "time"]


@dataclass(frozen=True)
class Space:
    """A box, and the states along which it is worth splitting."""

    box: Box
    axes: Sequence[int]

    def halves(self, box: Box, axis: int) -> tuple[Box, Box]:
        lo, hi = box[axis]
        cut = middle(lo, hi)
        before, after = box[:axis], box[axis + 1 :]
        return [*before, (lo, cut), *after], [*before, (cut, hi), *after]

    def widest_first(self, box: Box) -> list[int]:
        """The axes along which `box` can still be split, by its share of the whole."""
        shares = {
            i: _width(*box[i], self.box[i]) / _width(*self.box[i], self.box[i])
            for i in self.axes
            if box[i][1] - box[i][0] > _NARROWEST * (abs(box[i][0]) + abs(box[i][1]) + 1e-3)
        }
        return sorted(shares, key=lambda i: -shares[i])


def _is_vast(lo: float, hi: float) -> bool:
    return hi - lo > 1e6 and not (lo > hi / 4 or hi < lo / 4)


def middle(lo: float, hi: float) -> float:
    """Half way. Along an open side of the region, that is in orders of magnitude."""
    return math.sinh((math.asinh(lo) + math.asinh(hi)) / 2) if _is_vast(lo, hi) else (lo + hi) / 2


def _width(lo: float, hi: float, whole: tuple[float, float]) -> float:
    return 8 * (math.asinh(hi) - math.asinh(lo)) if _is_vast(*whole) else hi - lo


def centre(box: Box) -> Box:
    return [(x, x) for x in (middle(*side) for side in box)]


def cover(
    margin: Margin,
    space: Space,
    limit: TimeLimit,
    most: float = math.inf,
    suspect: Box | None = None,
) -> Stuck | None:
    """None if `margin` is shown to be nowhere negative, within `most` splits.

    It tries the centre of `suspect`, then goes depth first into the worse half, so that a state
    that fails is soon found.
    """

    def measured(box: Box) -> float:
        limit.boxes += 1
        return -math.inf if math.isnan(value := margin(box)) else value

    if suspect and measured(centre(suspect)) < 0:
        return Stuck(centre(suspect), "fails")
    pending, done = [(measured(space.box), 1.0, space.box)], 0.0
    while pending:
        value, share, box = pending.pop()
        if value >= 0:
            done += share
            continue
        if measured(centre(box)) < 0:
            return Stuck(centre(box), "fails")
        if not (axes := space.widest_first(box)) or (most := most - 1) < 0:
            return Stuck(box, "room")
        if not limit.allows(done):
            return Stuck(box, "time")
        halves = _best_split(measured, space, box, axes, value)
        pending += [(value, share / 2, half) for value, half in sorted(halves, reverse=True)]
    return None


def _best_split(
    measure: Margin, space: Space, box: Box, axes: list[int], value: float, goal: float = 0.0
) -> list[tuple[float, Box]]:
    """The halves that come nearest to `goal`. A wider axis is preferred, so none is neglected."""
    best: list[tuple[float, Box]] = []
    least = math.inf
    for axis in axes[:6]:
        halves = [(measure(half), half) for half in space.halves(box, axis)]
        shortfall = sum(max(goal - max(found, value), 0.0) for found, _ in halves)
        if not best or shortfall < 0.9 * least:
            best, least = halves, shortfall
        if least <= goal - value < math.inf:  # As good as settling one half.
            break
    return best


def largest(bound: Margin, space: Space, limit: TimeLimit, most: int = 150) -> float:
    """An upper bound on a function over the space, given `bound`, an upper bound over any box.

    It stops within 1% of a value that the function takes, or after `most` splits.
    """

    def negated(box: Box) -> float:
        return -math.inf if math.isnan(value := bound(box)) else -value

    heap, seen = [(negated(space.box), space.box)], math.inf
    for _ in range(most):
        value, box = heap[0]
        seen = min(seen, negated(centre(box)))
        axes = space.widest_first(box)
        if value >= seen or seen - value <= 0.01 * abs(seen) < math.inf:
            break
        if not (axes and limit.allows(0.0)):
            break
        heapq.heappop(heap)
        goal = min(seen, value + abs(value)) if value > -math.inf else 0.0
        for half in _best_split(negated, space, box, axes, value, goal):
            heapq.heappush(heap, half)
    return -heap[0][0]
