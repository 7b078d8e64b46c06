"""Mode `hold`: search for a small box of inputs that holds one which is safe for the whole hold.

The rows of hold_rows.py are valid for the inputs in one box, and the smaller it is, the less they
ask. The first box is round the answer of the usual CBF-QP. Its rows, taken beyond it, say where to
put the next. After `ROUNDS` of those come the *rungs*: fixed boxes, on which a proof can count.
The first input that meets its box's rows is the answer, and otherwise the one that came nearest.
hold.c.j2 is the twin.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from safehold_runtime.cbf import conditions, qp
from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.cbf.hold_rows import BoxRows, HoldRows
from safehold_runtime.cbf.qp import Fit, Limits, Row, Vector
from safehold_runtime.status import Status

ROUNDS = 6
BOX_SHARE = 1 / 32
"""How far a small box reaches each way, as a share of the limits."""
WIDE_SHARE = 1 / 6
"""That of the first box, for a slow plant with one input, under jitter. The margin for jitter moves
the answer further from the usual QP's, and such a plant's rows lose little to a wider box."""
SCALES = 8
"""Rungs about the anchor, each a quarter as wide as the last, where an input has no limit."""


class Answer(NamedTuple):
    """An input, and what led to it."""

    u: Vector
    """With the slack of each objective after it."""
    status: Status
    rows: BoxRows | None = None
    """None if the motion could not be bounded."""
    unsure: tuple[Sequence[int], Sequence[int]] = ((), ())
    """What `below_zero` found."""
    leaves_gap: bool = False


class Hold(HoldRows):
    def filtered(
        self, x: Vector, target: Vector, period: float, hard: list[Row], project: qp.Projection
    ) -> Answer:
        """The input for a hold of `period`. It also meets the `hard` rows, of the sample itself."""
        slack = (0.0,) * (len(target) - len(self.anchor))
        fallback, longest = (*self.limits.fallback, *slack), self._settings.longest_hold_for(period)
        if (start := self.arrive(x)) is None:
            return Answer(fallback, Status.INFEASIBLE)
        levels, barriers = self.heights(start)
        if any(iv.nan_if_unbounded(level) != 0 for level in levels):
            return Answer(fallback, Status.INVALID)

        def solve(rows: Sequence[Row], box: Box, near: Vector = target) -> tuple[Vector, Fit]:
            lower, upper = zip(*box, *[(-math.inf, math.inf)] * len(slack), strict=True)
            every = [*hard, *(Row((*gain, *slack), bound, firm) for gain, bound, firm in rows)]
            limits = Limits(lower, upper, fallback)
            return qp.solve(project, every, len(hard), limits, near, by_regret=True)

        plain = self._plain_rows(start, levels, longest)
        u = solve(plain, self.enclosure.limits)[0]
        nearest, chosen = (Fit.BROKEN, math.inf), None
        for found, fit, rows in self._attempts(start, levels, longest, u, solve):
            if fit == Fit.MET or (score := (fit, _shortfall(rows, found, fit))) < nearest:
                u, chosen, nearest = found, rows, (fit, 0.0) if fit == Fit.MET else score
            chosen = chosen or rows
            if fit == Fit.MET:
                break
        if nearest[0] == Fit.BROKEN and not hard and self._favour_fallback(plain):
            u = fallback
        if not chosen:
            return Answer(u, Status.INFEASIBLE)
        unsure = self.below_zero(x, chosen.level0, [lo for lo, _ in barriers])
        leaves_gap = self._memory.has_gap and not self.covers_gap(x)
        is_ok = nearest[0] == Fit.MET and not (any(unsure) or leaves_gap)
        return Answer(u, Status.OK if is_ok else Status.INFEASIBLE, chosen, unsure, leaves_gap)

    def objections(self, x: Vector, u: Vector, period: float) -> list[int]:
        """The levels whose rows `u` does not meet: the usual CBF-QP's, or a small box's."""
        size = len(self.anchor)
        if (start := self.arrive(x)) is None:
            return []
        levels, longest = self.heights(start)[0], self._settings.longest_hold_for(period)
        owners = (level for level, _, _ in self.plain_rates(start))
        rows = list(zip(owners, self._plain_rows(start, levels, longest), strict=False))
        own = self._around(u[:size], [0.0] * size, self.first_share)[0]
        if found := self.box_rows(start, levels, own, longest, is_rung=False):
            rows += zip(found.levels, found.rows, strict=True)
        return sorted({level for level, row in rows if qp.dot(row.gain, u[:size]) < row.bound})

    def rungs(self) -> list[Box]:
        """The working limits, narrower boxes if they are not real limits, and single inputs."""
        working, base = self.enclosure.working, self.limits.clip(self.anchor)
        boxes = [working]
        for scale in [0.25**k for k in range(1, SCALES)] * (not self.enclosure.is_limited) + [0.0]:
            sides = zip(working, base, strict=True)
            boxes.append([(c + scale * (lo - c), c + scale * (hi - c)) for (lo, hi), c in sides])
        return boxes + [[iv.point(end)] for end in working[0] if len(working) == 1]

    @property
    def widest_share(self) -> float:
        """The first box reaches no further, in either twin."""
        is_lone = len(self.anchor) == 1 and self.enclosure.is_limited
        return WIDE_SHARE if is_lone and self._settings.jitter else BOX_SHARE

    @property
    def first_share(self) -> float:
        return self.widest_share if self.enclosure.is_slow else BOX_SHARE

    def _attempts(
        self,
        start: Box,
        levels: Box,
        longest: float,
        guess: Vector,
        solve: Callable[..., tuple[Vector, Fit]],
    ) -> Iterator[tuple[Vector, Fit, BoxRows]]:
        size = len(self.anchor)
        moved: Vector = [0.0] * size
        for left in reversed(range(ROUNDS)):
            share = self.first_share if left == ROUNDS - 1 else BOX_SHARE
            own, trusted = self._around(guess[:size], moved, share)
            if not (found := self.box_rows(start, levels, own, longest, is_rung=False)):
                nearer = [a + (u - a) / 4 for u, a in zip(guess, self.anchor, strict=False)]
                guess = solve([], self.enclosure.limits, (*nearer, *[0.0] * (len(guess) - size)))[0]
                moved = [0.0] * size
                continue
            aim, fit = solve(found.rows, trusted)
            if all(lo <= u <= hi for u, (lo, hi) in zip(aim, own, strict=False)):
                yield aim, fit, found
                if share == BOX_SHARE:
                    break
                guess = aim
                continue
            if not (left and fit == Fit.MET and _is_out_of_reach(found.rows, own)):
                yield *solve(found.rows, own), found
            moved, guess = [abs(aim[j] - guess[j]) for j in range(size)], aim
        for own in self.rungs():
            if found := self.box_rows(start, levels, own, longest, is_rung=True):
                yield *solve(found.rows, own), found

    def _around(self, guess: Vector, moved: Vector, share: float) -> tuple[Box, Box]:
        """The box to try, and how far beyond it its rows are trusted to aim."""
        own, trusted, enclosure = [], [], self.enclosure
        for u, step, (lo, hi), working in zip(
            guess, moved, enclosure.limits, enclosure.working, strict=True
        ):
            span, is_limited = working[1] - working[0], hi - lo < math.inf
            half = max(span * share if is_limited else max(abs(u) / 16, span / 8192), step / 4)
            own.append((max(u - half, lo), min(u + half, hi)))
            trusted.append((max(u - 64 * half, lo), min(u + 64 * half, hi)))
        return own, trusted

    def _plain_rows(self, start: Box, levels: Box, longest: float) -> list[Row]:
        """The usual CBF-QP's, in the middle of `start`. There are none where it is undefined."""
        rooms = self.rooms([lo for lo, _ in levels], longest)
        rows = [
            Row(gain, -drift - rooms[level], -drift - rooms[level])
            for level, drift, gain in self.plain_rates(start)
        ]
        return rows if all(math.isfinite(x) for row in rows for x in (row.bound, *row.gain)) else []

    def _favour_fallback(self, plain: list[Row]) -> bool:
        """Whether the fallback is as good as any input for every row, as full braking may be, or
        else stops all that a barrier depends on.
        """
        return conditions.fallback_stands_still(self._model) or all(
            g == 0 or u == (hi if g > 0 else lo)
            for row in plain
            for g, lo, hi, u in zip(row.gain, *self.limits, strict=True)
        )


def _is_out_of_reach(rows: list[Row], own: Box) -> bool:
    """Whether some row rules out the whole box, which is then not worth a QP of its own."""
    lower, upper = zip(*own, strict=True)
    return any(qp.best(gain, Limits(lower, upper, lower)) < bound for gain, bound, _ in rows)


def _shortfall(found: BoxRows, u: Vector, fit: Fit) -> float:
    """The most by which `u` misses the part of the rows that it does not meet."""
    return max(
        (bound if fit == Fit.FIRM else firm) - qp.dot(gain, u[: len(gain)])
        for gain, bound, firm in found.rows
    )
