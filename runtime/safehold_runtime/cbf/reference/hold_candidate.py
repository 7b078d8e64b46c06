"""Test one given input, a *candidate*, against the model's own rates.

This encloses the motion under that input alone, and bounds each level's rate by the chain rule: the
level's gradient times the states' rates. That needs no QP, and asks nothing of the form of the
dynamics. It is tighter than the rows of a box where the input cancels much of the drift, as a
torque does gravity. csrc/hold/candidate.c is the twin, and counts the roundings.

The jitter comes first, during which an earlier input may still act. The rest of the hold is cut
into equal pieces, each with an enclosure of its own. So a level is charged for its mean rate, and
not for its worst.
"""

import math
from typing import NamedTuple

from safehold_runtime.cbf.reference import interval as iv
from safehold_runtime.cbf.reference.enclosure import Box
from safehold_runtime.cbf.reference.hold_rows import HoldRows
from safehold_runtime.cbf.reference.qp import Vector

PIECES = 4


class CandidateBounds(NamedTuple):
    """If the candidate starts to act at time s, then until the hold ends

    level(s) >= level0  and  level(t) >= level(s) + (t - s) mean_rate.
    """

    level0: Vector
    mean_rate: Vector
    end: Box
    """This encloses the reachable set at the end of the hold."""


class CandidateTest(HoldRows):
    def test_candidate(
        self, start: Box, levels: Box, u: Vector, longest: float
    ) -> CandidateBounds | None:
        """Bound what `u` does from `start`, which has these `levels`. None if that has no bound."""
        own = self.enclosure.as_applied(list(map(iv.point, u)))
        found: CandidateBounds | None
        if self._settings.jitter_periods:
            found = self._pass_jitter(start, levels, own, u)
        else:
            found = CandidateBounds([lo for lo, _ in levels], [math.inf] * len(levels), start)
        rest = longest * (1 + 4 * iv.ROUNDOFF) - self._settings.jitter
        return found and self._pass_pieces(found, rest / PIECES, own, u)

    def _pass_jitter(self, start: Box, levels: Box, own: Box, u: Vector) -> CandidateBounds | None:
        """Any of the inputs may lower level0 during the jitter. The candidate, `own`, may take over
        at any moment, so its worst rate there counts as a mean.
        """
        enclosure, jitter = self.enclosure, self._settings.jitter
        inputs = self._with_earlier_inputs(own)
        if not (motion := enclosure.enclose(start, inputs, jitter)):
            return None
        box, rate = motion
        under_any = self._least_level_rates(box, rate, inputs, u)
        under_own = self._least_level_rates(box, enclosure.rates(box, own), own, u)
        if not (under_any and under_own):
            return None
        end = enclosure.moved(start, rate, jitter)
        return CandidateBounds(self._level0(levels, under_any), under_own, end)

    def _pass_pieces(
        self, before: CandidateBounds, span: float, own: Box, u: Vector
    ) -> CandidateBounds | None:
        """A level's bound is straight in each piece, so its mean rate is least where one ends."""
        level0, means, end = before
        sums = [(0.0, 0.0)] * len(means)
        for k in range(1, PIECES + 1):
            motion = self.enclosure.enclose(end, own, span, refinements=0)
            if not (motion and (least := self._least_level_rates(*motion, own, u))):
                return None
            sums = list(map(iv.add, sums, map(iv.point, least)))
            means = list(map(min, means, (iv.scale(1 / k, total)[0] for total in sums)))
            end = self.enclosure.moved(end, motion[1], span)
        is_bounded = all(iv.nan_if_unbounded(total) == 0 for total in sums)
        return CandidateBounds(level0, means, end) if is_bounded else None

    def _least_level_rates(self, box: Box, rate: Box, inputs: Box, u: Vector) -> Vector | None:
        """Find each level's least rate over `box`, where `inputs` give dynamics within `rate`.

        The chain rule loses what cancels between the states' rates, as it does behind a lag. The
        slopes about the candidate `u` keep that, so the better of the two bounds is taken.
        """
        rates, partials = self._functions.level_rates(box, self.enclosure.with_rest(box, rate))
        is_bounded = all(iv.nan_if_unbounded(part) == 0 for part in (*rates, *partials))
        if not is_bounded:
            return None
        found = self.slopes(box, inputs, list(map(iv.point, u))) or []
        return [
            max(lo, min((slope.least for slope in found if slope.level == level), default=lo))
            for level, (lo, _) in enumerate(rates)
        ]
