"""The arguments for mode `hold`, whose rows make a hold safe whenever they can be met.

`Feasible` shows that they always can. `Saturating` is for delay and noise under which they cannot:
it shows that the filter then applies an input that is safe for any length of time.
"""

import math

from safehold_runtime.cbf import conditions, qp
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.errors import ModelError
from safehold_runtime.proof.claim import BAD_TARGET, FAR, Bounds, Claim, is_finite

_STRAY = 1e-6
"""How far rounding may leave a saturated input from its limit, relative to the limits."""


class Feasible(Bounds):
    """Runs the filter's own steps on a wide box. Each step gives a box that contains what it would
    give for any one measurement, so the rows that result are the harder ones to meet.
    """

    def __init__(self, claim: Claim) -> None:
        super().__init__(claim, claim.settings)
        if names := [*claim.model.constraints, *claim.model.objectives]:
            raise ModelError(f"no proof covers constraints or objectives: {', '.join(names)}")
        self._rungs = self.hold.rungs()

    def explain(self, box: Box) -> str:
        s = self.claim.settings
        if self.target(self.measured(box)) is None:
            return BAD_TARGET
        if (s.delay or s.jitter) and not self.enclosure.is_limited:
            return "with delay or jitter, a proof for mode `hold` needs limits on every input"
        if (start := self._arrive(box)) is None or self._motion(start, self._rungs[0]) is None:
            return "the motion over one hold cannot be bounded (bound the region, or sample faster)"
        return self.infeasible

    def margin(self, box: Box) -> float:
        """For a sample taken in `box`: negative unless an input meets the rows of some rung."""
        if self.safe_levels(box) is None:
            return math.inf
        if self.target(self.measured(box)) is None or (start := self._arrive(box)) is None:
            return -math.inf
        if not is_finite(levels := self.hold.heights(start)[0]):
            return -math.inf
        nearest = -math.inf
        for own in self._rungs:
            if (nearest := max(nearest, self._spare(start, levels, own))) >= 0:
                break
        return nearest

    def _spare(self, start: Box, levels: Box, own: Box) -> float:
        if (motion := self._motion(start, own)) is None:
            return -math.inf
        longest = self.claim.settings.longest_hold
        if not (
            found := self.hold.vouching_over(motion, levels, own, self._inputs(own), longest, True)
        ):
            return -math.inf
        # A level that may be below zero need not recover.
        pairs = zip(found.rows, found.levels, strict=True)
        bounds = [row.bound if found.level0[level] > 0 else row.firm for row, level in pairs]
        gains, (lower, upper) = [row.gain for row in found.rows], zip(*own, strict=True)
        limits = qp.Limits(lower, upper, self.limits.fallback)
        least = min(
            qp.best(gain, limits) - bound for gain, bound in zip(gains, bounds, strict=True)
        )
        if least < 0 or lower == upper:
            return least
        return least if self.witness(gains, bounds, limits.fallback, limits) else -1e-100

    def _inputs(self, own: Box) -> Box:
        """Through the jitter, any earlier input may act."""
        enclosure = self.enclosure
        return enclosure.allowed if self.claim.settings.jitter else enclosure.as_applied(own)

    def _arrive(self, box: Box) -> Box | None:
        """A box round the filter's own, of where its input starts to act."""
        s, enclosure = self.claim.settings, self.enclosure
        start: Box | None = enclosure.floored(
            [
                (enclosure.widened(lo, 2 * noise)[0], enclosure.widened(hi, 2 * noise)[1])
                for (lo, hi), noise in zip(box, s.noise, strict=True)
            ]
        )
        for age in range(s.delay_periods, 0, -1):
            span = min(max(s.delay - (age - 1) * s.period, 0.0), s.period)
            if not (start and enclosure.is_monotone(start, enclosure.allowed, span)):
                return None
            start = enclosure.advance(start, enclosure.allowed, span)
        return start

    def _motion(self, start: Box, own: Box) -> Box | None:
        """A box round the filter's own for that rung, all through the hold."""
        inputs, longest = self._inputs(own), self.claim.settings.longest_hold
        if not self.enclosure.is_monotone(start, inputs, longest):
            return None
        motion = self.enclosure.enclose(start, inputs, longest, from_region=True)
        return motion and motion[0]


class Saturating(Bounds):
    """With one input, whose fallback is the limit that is best for every row at every state, the
    filter either meets its firm bounds or applies that fallback. So it is enough that under the
    fallback no level falls once it has reached zero. No delay or noise enters into that.
    """

    @property
    def applies(self) -> bool:
        lower, upper, fallback = self.limits
        if len(fallback) > 1 or not self.enclosure.is_limited:
            return False
        anywhere = [(max(floor, -FAR), FAR) for floor in self.claim.values.floors]
        slopes = self.hold.slopes(self.enclosure.floored(anywhere), self.enclosure.allowed)
        if slopes is None or len(slopes) != len(conditions.hold_rates(self.claim.model)):
            return False
        gains = [end for slope in slopes if slope.gain[0] != (0.0, 0.0) for end in slope.gain[0]]
        return (fallback == lower and all(g < 0 for g in gains)) or (
            fallback == upper and all(g > 0 for g in gains)
        )

    def margin(self, box: Box) -> float:
        """The least rate, under the fallback, of a level that may be zero in `box`."""
        if (levels := self.safe_levels(box)) is None:
            return math.inf
        (lower,), (upper,), (u,) = self.limits
        stray = _STRAY * max(-lower, upper)
        falls = self.falls(box, [(u - stray, u + stray)])
        if falls is None or not is_finite(levels):
            return -math.inf
        at_zero = (falls[i] + self.no_fall[i] for i, (lo, _) in enumerate(levels) if lo <= 0)
        return min(at_zero, default=math.inf)
