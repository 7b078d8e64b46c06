"""Mode `hold`: search for a small box of inputs that holds one which is safe for the whole hold.

This is a sampled-data CBF filter, whose margin is found afresh at each sample by interval
arithmetic over an a priori enclosure. docs/concepts.md compares it with the published ones.

The rows of hold_rows.py are valid for the inputs in one box, and the smaller it is, the less they
ask. The first box is round the answer of the usual CBF-QP. Its rows, taken beyond it, say where to
put the next. After `ROUNDS` of those come single inputs, the *candidates* of hold_candidate.py,
beginning with that QP's answer. Last are the *fixed boxes*, on which a proof can count. The first
input that passes is the answer, and otherwise the one that came nearest.

proof/applied.py rests on the direction of each move. csrc/hold/hold.c is the twin.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from safehold_runtime.cbf.reference import interval as iv
from safehold_runtime.cbf.reference import qp
from safehold_runtime.cbf.reference.enclosure import Box
from safehold_runtime.cbf.reference.hold_boxes import BOX_SHARE, Boxes
from safehold_runtime.cbf.reference.hold_candidate import CandidateBounds, CandidateTest
from safehold_runtime.cbf.reference.hold_rows import HOLDS_TO_SPARE, BoxRows
from safehold_runtime.cbf.reference.qp import TOLERANCE, Fit, Limits, Row, Vector
from safehold_runtime.status import Status

ROUNDS = 6
CANDIDATES = 12
MISS_SHARE, COST_SHARE = 1 / 4, 1 / 8
"""A correction aims past what a candidate missed by these shares of it, and of what the hold cost
beyond the plain rate. It would otherwise near a safe input, and never reach one."""
LEAST_SHARE = 1000 * TOLERANCE
"""It also adds this share of the rate's terms, since the solver would ignore a much smaller one."""


class _Outset(NamedTuple):
    """What the search knows of the moment at which the delay is over, and the sample's QP."""

    start: Box
    levels: Box
    longest: float
    target: Vector
    hard: list[Row]
    project: qp.Projection
    plain: list[Row]
    """These are the rows of the usual CBF-QP."""


class _Attempt(NamedTuple):
    u: Vector
    fit: Fit
    shortfall: float
    """This is the most by which `u` misses the best kind of row that it misses."""
    rows: BoxRows | None

    def best_with(self, other: "_Attempt") -> "_Attempt":
        if (other.fit, other.shortfall) < (self.fit, self.shortfall):
            return other
        return self._replace(rows=self.rows or other.rows)


class Answer(NamedTuple):
    """An input, and what led to it."""

    u: Vector
    """The slack of each objective follows the inputs."""
    status: Status
    rows: BoxRows | None = None
    """This is None if the motion could not be bounded."""
    unsure: tuple[Sequence[int], Sequence[int]] = ((), ())
    """These are the levels and the barriers that `below_zero` found."""
    leaves_gap: bool = False


class Hold(CandidateTest):
    @cached_property
    def boxes(self) -> Boxes:
        return Boxes(self.enclosure, self.limits, self.anchor, self._settings.jitter)

    def filtered(
        self, x: Vector, target: Vector, period: float, hard: list[Row], project: qp.Projection
    ) -> Answer:
        """Find the input for a hold of `period`. It also meets the sample's `hard` rows."""
        slack = (0.0,) * (len(target) - len(self.anchor))
        fallback, longest = (*self.limits.fallback, *slack), self._settings.longest_hold_for(period)
        if (start := self.arrive(x)) is None:
            return Answer(fallback, Status.INFEASIBLE)
        levels, barriers = self.heights(start)
        if any(iv.nan_if_unbounded(level) != 0 for level in levels):
            return Answer(fallback, Status.INVALID)
        plain = self._plain_rows(start, levels, longest)
        o = _Outset(start, levels, longest, target, hard, project, plain)
        usual, usual_fit = self._solve(o, plain, self.enclosure.limits, target)
        best = self._follow_rows(o, _Attempt(usual, Fit.BROKEN, math.inf, None))
        if best.fit != Fit.MET and plain and usual_fit != Fit.FORBIDDEN:
            enough = Fit.MET if usual_fit == Fit.MET else Fit.SAFETY_MET
            for attempt in islice(self._candidates(o, usual, usual_fit == Fit.MET), CANDIDATES):
                if attempt and (best := best.best_with(attempt)).fit <= enough:
                    break
        u, fit, _, rows = self._try_fixed_boxes(o, best)
        if fit == Fit.BROKEN and not hard and self._favour_fallback(plain):
            u = fallback
        if not rows:
            return Answer(u, Status.INFEASIBLE)
        unsure = self.below_zero(x, rows.level0, [lo for lo, _ in barriers])
        leaves_gap = self._memory.has_gap and not self.covers_gap(x)
        is_ok = fit == Fit.MET and not (any(unsure) or leaves_gap)
        return Answer(u, Status.OK if is_ok else Status.INFEASIBLE, rows, unsure, leaves_gap)

    def lowest_by_test(self, x: Vector, u: Vector, span: float) -> Vector | None:
        """Give what `lowest` does, by testing `u` as a candidate."""
        if not all(map(math.isfinite, x)) or (start := self.arrive(x)) is None:
            return None
        levels, barriers = self.heights(start)
        if not (found := self.test_candidate(start, levels, u, span)):
            return None
        pairs = zip(found.level0, found.mean_rate, strict=True)
        return [*(low + span * min(rate, 0.0) for low, rate in pairs), *(lo for lo, _ in barriers)]

    def objections(self, x: Vector, u: Vector, period: float) -> list[int]:
        """The levels whose rows `u` does not meet: the usual CBF-QP's, or a small box's."""
        size = len(self.anchor)
        if (start := self.arrive(x)) is None:
            return []
        levels, longest = self.heights(start)[0], self._settings.longest_hold_for(period)
        owners = (level for level, _, _ in self.plain_rates(start))
        rows = list(zip(owners, self._plain_rows(start, levels, longest), strict=False))
        own = self.boxes.around(u, self.boxes.first_share)[0]
        if found := self.box_rows(start, levels, own, longest, is_fixed=False):
            rows += zip(found.levels, found.rows, strict=True)
        return sorted({level for level, row in rows if qp.dot(row.gain, u[:size]) < row.bound})

    def _follow_rows(self, o: _Outset, best: _Attempt) -> _Attempt:
        """The first box is round `best.u`, and each box's rows say where to put the next."""
        guess, boxes = best.u, self.boxes
        moved: Vector = ()
        for left in reversed(range(ROUNDS)):
            share = boxes.first_share if left == ROUNDS - 1 else BOX_SHARE
            own, trusted = boxes.around(guess, share, moved)
            if not (found := self.box_rows(o.start, o.levels, own, o.longest, is_fixed=False)):
                break
            aim, fit = self._solve(o, found.rows, trusted, o.target)
            is_inside = all(lo <= u <= hi for u, (lo, hi) in zip(aim, own, strict=False))
            if is_inside:
                best = best.best_with(_within_box(aim, fit, found))
            elif not (left and fit == Fit.MET and _is_ruled_out(found.rows, own)):
                best = best.best_with(self._solved_within(o, own, found))
            # On a fast plant an input's own motion spoils its rows, so they are a poor guide.
            if (is_inside and share == BOX_SHARE) or best.fit == Fit.MET or boxes.is_fast:
                break
            moved = () if is_inside else [abs(a - u) for a, u in zip(aim, guess, strict=True)]
            guess = aim
        return best

    def _candidates(
        self, o: _Outset, usual: Vector, is_usual_met: bool
    ) -> Iterator[_Attempt | None]:
        """Give the outcome of each test, or None if it found no bounds.

        The first origin is the `usual` CBF-QP's answer. An origin is corrected for as long as that
        halves what it misses by, and then the search backs off to the next. Far from the safe
        inputs, a correction can overshoot them all. So while backing off is still helping, no
        correction may go further back than that would.

        Each candidate meets that QP's rows, if any input can. So where the anchor is unsafe, as
        zero torque is under gravity, the search goes no nearer to it than they allow.
        """
        kept, size = o.plain if is_usual_met else [], len(self.anchor)
        origin: Vector | None = usual
        first_miss = math.inf
        while origin:
            u, last_miss, first_miss, miss = origin, first_miss, math.inf, math.inf
            while found := self.test_candidate(o.start, o.levels, u[:size], o.longest):
                attempt, goal = self._judged(o, found, u, is_usual_met)
                yield attempt
                before, miss = miss, _excess_fall(found, goal)
                first_miss = first_miss if before < math.inf else miss
                aim = miss < before / 2 and self._corrected(o, found, goal, u, is_usual_met)
                if not (aim and (settled := self._settled(o, kept, aim))):
                    break
                u = settled
                if first_miss < last_miss / 4 and self.boxes.points_back(origin, u):
                    break
            else:
                yield None
            nearer = [a + (far - a) / 4 for far, a in zip(origin, self.anchor, strict=False)]
            origin = self._settled(o, kept, [*nearer, *[0.0] * (len(usual) - size)])

    def _judged(
        self, o: _Outset, found: CandidateBounds, u: Vector, is_usual_met: bool
    ) -> tuple[_Attempt, Vector]:
        """Say how the candidate `u` fares, and give the falls that are the search's goal.

        One that meets the usual CBF-QP's rows keeps alpha's pace at first, and may then fall faster
        while the level lasts `HOLDS_TO_SPARE` holds. If they cannot be met, the goal is safety.
        """
        safe = [max(low / o.longest, 0.0) for low in found.level0]
        allowed = [
            max(fall, most / HOLDS_TO_SPARE) if is_usual_met and most > 0 else fall
            for fall, most in zip(self.allowed_falls(found.level0, o.longest), safe, strict=True)
        ]
        fit, shortfall = Fit.BROKEN, _excess_fall(found, safe)
        if shortfall <= 0:
            shortfall = _excess_fall(found, allowed)
            fit = Fit.MET if shortfall <= 0 else Fit.SAFETY_MET
        # For `explain`, each plain row is tightened by what the test found.
        rows = BoxRows([], self._layout.free_rates, found.level0)
        for level, (gain, bound, _) in zip(rows.levels, o.plain, strict=True):
            needed = qp.dot(gain, u[: len(gain)]) - found.mean_rate[level] - allowed[level]
            rows.rows.append(Row(gain, max(bound, needed), bound))
        return _Attempt(u, fit, shortfall, rows), allowed if is_usual_met else safe

    def _corrected(
        self, o: _Outset, found: CandidateBounds, goal: Vector, u: Vector, is_usual_met: bool
    ) -> Vector | None:
        """Take a step of Newton's method, so that each level's rate rises by what it missed by.

        The gains are those at the end of the hold. They see that a hard push crosses a round safe
        set, and that an input helps where its gain vanishes at the start.
        """
        inputs, rows = u[: len(self.anchor)], []
        every = zip(self.plain_rates(o.start), o.plain, self.plain_rates(found.end), strict=False)
        for (level, drift, gain), plain, (_, _, last_gain) in every:
            rate, effect = found.mean_rate[level], qp.dot(gain, inputs)
            miss, cost = -rate - goal[level], drift + effect - rate
            rise = miss + MISS_SHARE * max(miss, 0.0) + COST_SHARE * max(cost, 0.0)
            if is_usual_met:
                rise = max(rise, plain.bound - effect)
            bound = qp.dot(last_gain, inputs) + (rise + LEAST_SHARE * (abs(rate) + abs(drift)))
            rows.append(Row(last_gain, bound, bound))
        if not (rows and _are_finite(rows)):
            return None
        rows, limits = self._problem(o, rows, self.enclosure.limits)
        return o.project([row.gain for row in rows], [row.bound for row in rows], limits, u)

    def _settled(self, o: _Outset, rows: list[Row], aim: Vector) -> Vector | None:
        """The nearest input to `aim` that meets `rows` and the hard rows, if there is one."""
        u, fit = self._solve(o, rows, self.enclosure.limits, aim)
        return u if fit == Fit.MET else None

    def _try_fixed_boxes(self, o: _Outset, best: _Attempt) -> _Attempt:
        """A proof counts on these boxes. Their inputs may be far from what the task needs, so one
        that is only safe does not displace another that is.
        """
        if best.fit == Fit.MET:
            return best
        if best.fit == Fit.SAFETY_MET:
            best = best._replace(shortfall=-math.inf)
        for own in self.boxes.fixed():
            if found := self.box_rows(o.start, o.levels, own, o.longest, is_fixed=True):
                best = best.best_with(self._solved_within(o, own, found))
            if best.fit == Fit.MET:
                break
        return best

    def _solved_within(self, o: _Outset, own: Box, found: BoxRows) -> _Attempt:
        return _within_box(*self._solve(o, found.rows, own, o.target), found)

    def _solve(self, o: _Outset, rows: list[Row], box: Box, near: Vector) -> tuple[Vector, Fit]:
        every, limits = self._problem(o, rows, box)
        return qp.solve(o.project, every, len(o.hard), limits, near, by_regret=True)

    def _problem(self, o: _Outset, rows: list[Row], box: Box) -> tuple[list[Row], Limits]:
        """Put the hard rows before `rows`, and give them and `box` a column for each slack."""
        slack = (0.0,) * (len(o.target) - len(self.anchor))
        lower, upper = zip(*box, *[(-math.inf, math.inf)] * len(slack), strict=True)
        every = [*o.hard, *(Row((*gain, *slack), bound, safety) for gain, bound, safety in rows)]
        return every, Limits(lower, upper, (*self.limits.fallback, *slack))

    def _plain_rows(self, start: Box, levels: Box, longest: float) -> list[Row]:
        """Make the usual CBF-QP's rows in the middle of `start`, or none if it is undefined."""
        falls = self.allowed_falls([lo for lo, _ in levels], longest)
        rows = [
            Row(gain, -drift - falls[level], -drift - falls[level])
            for level, drift, gain in self.plain_rates(start)
        ]
        return rows if _are_finite(rows) else []

    def _favour_fallback(self, plain: list[Row]) -> bool:
        """Whether the fallback is as good as any input for every row, as full braking may be, or
        else stops all that a barrier depends on.
        """
        return self._layout.fallback_stands_still or all(
            g == 0 or u == (hi if g > 0 else lo)
            for row in plain
            for g, lo, hi, u in zip(row.gain, *self.limits, strict=True)
        )


def _is_ruled_out(rows: list[Row], own: Box) -> bool:
    """Whether some row rules out the whole box, which is then not worth a QP of its own."""
    lower, upper = zip(*own, strict=True)
    return any(qp.best(gain, Limits(lower, upper, lower)) < bound for gain, bound, _ in rows)


def _are_finite(rows: list[Row]) -> bool:
    return all(math.isfinite(x) for row in rows for x in (row.bound, *row.gain))


def _within_box(u: Vector, fit: Fit, found: BoxRows) -> _Attempt:
    shortfall = max(
        (bound if fit == Fit.SAFETY_MET else safety) - qp.dot(gain, u[: len(gain)])
        for gain, bound, safety in found.rows
    )
    return _Attempt(u, fit, shortfall, found)


def _excess_fall(found: CandidateBounds, falls: Vector) -> float:
    """The most by which a level may fall faster than its fall, less what a row gives up of that."""
    pairs = zip(found.mean_rate, falls, strict=True)
    return max(-rate - iv.NEGLIGIBLE - (1 - 4 * TOLERANCE) * fall for rate, fall in pairs)
