"""The arguments for mode `hold`, whose rows make a hold safe whenever they can be met.

`Feasible` shows that they always can. `Saturating` is for delay and noise under which they cannot:
it shows that the filter then applies an input that is safe for any length of time.
"""

import math

from safehold_runtime.cbf import conditions
from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.cbf.hold import HoldRow
from safehold_runtime.proof.claim import BAD_TARGET, FAR, Bounds, Claim, is_finite
from safehold_runtime.proof.solution import solution_of_easier

_STRAY = 1e-6
"""How far rounding may leave a saturated input from its limit, relative to the limits."""


class Feasible(Bounds):
    """Runs the filter's own steps on a wide box. Each step gives a box that contains what it would
    give for any one measurement, so the rows that result are the harder ones to meet.
    """

    def __init__(self, claim: Claim) -> None:
        super().__init__(claim, claim.settings)

    def explain(self, box: Box) -> str:
        if self.target(self.measured(box)) is None:
            return BAD_TARGET
        if not is_finite(self.enclosure.allowed):
            return "a proof for mode `hold` needs limits on every input"
        if self._motion(box) is None:
            return "the motion over one hold cannot be bounded (bound the region, or sample faster)"
        return self.infeasible

    def margin(self, box: Box) -> float:
        """For a sample taken in `box`: negative unless one input meets all the firm bounds."""
        if self.safe_levels(box) is None:
            return math.inf
        if self.target(self.measured(box)) is None or (found := self._rows(box)) is None:
            return -math.inf
        # The solver sets aside a row that no input acts on, and meets the others.
        rows = [row for row in found if any(row.gain) or row.firm > self.no_fall[row.level]]
        sides = list(zip(self.limits.lower, self.limits.upper, strict=True))
        spare = [
            sum(g * side[g > 0] for g, side in zip(row.gain, sides, strict=True)) - row.firm
            for row in rows
        ]
        if (least := min(spare, default=0.0)) < 0:
            return least
        gains, firm = [row.gain for row in rows], [row.firm for row in rows]
        return least if self.witness(gains, firm, self.limits.fallback) else -1e-100

    def answers(self, box: Box) -> Box | None:
        target, rows = self.target(self.measured(box)), self._rows(box)
        if target is None or rows is None:
            return None
        gains, bounds = [row.gain for row in rows], [row.bound for row in rows]
        found = solution_of_easier(self, gains, bounds, target)
        if len(target) > 1:
            return found
        # Even rows that cannot be met move one input only the way that their gains point.
        (lower, upper), (fallback,) = self._permitted(box), self.limits.fallback
        least, most = min(target[0][0], fallback), max(target[0][1], fallback)
        least = -math.inf if any(gain < 0 for (gain,) in gains) else least
        most = math.inf if any(gain > 0 for (gain,) in gains) else most
        least, most = found[0] if found else (least, most)
        return [(min(max(least, lower), upper), max(min(most, upper), lower))]

    def _permitted(self, box: Box) -> iv.Interval:
        """A proved filter's one input keeps level' >= -alpha level, or is at the best limit."""
        lower, upper = least, most = self.enclosure.allowed[0]
        if not (found := self._motion(box)):
            return lower, upper
        levels, alpha = self.hold.heights(found[0])[0], self.claim.settings.alpha
        slopes = self.hold.slopes(found[0], self.enclosure.allowed) or []
        # A level's first slope is that of free motion, for which the filter always has a row.
        for level, drift, (gain,), _ in {s.level: s for s in reversed(slopes)}.values():
            spare = iv.add(drift, iv.scale(alpha, iv.point(max(levels[level][1], 0.0))))
            edge = iv.sub(iv.near(self.hold.anchor[0]), iv.div(iv.point(spare[1]), gain))
            if is_finite([edge]):
                least, most = (
                    (max(least, edge[0]), most) if gain[0] > 0 else (least, min(most, edge[1]))
                )
        stray = _STRAY * max(-lower, upper)
        least, most = min(least, upper) - stray, max(most, lower) + stray
        return (max(least, lower), min(most, upper)) if least <= most else (lower, upper)

    def _rows(self, box: Box) -> list[HoldRow] | None:
        """They are no easier than the filter's for any sample in `box`."""
        if (found := self._motion(box)) is None:
            return None
        (start, motion), hold, allowed = found, self.hold, self.enclosure.allowed
        levels = hold.heights(start)[0]
        if not is_finite(levels) or (slopes := hold.slopes(motion, allowed)) is None:
            return None
        level0, longest = hold.level0(levels, slopes), self.claim.settings.longest_hold
        rows = hold.rows(slopes, level0, longest, allowed)
        return rows if all(math.isfinite(row.bound) for row in rows) else None

    def _motion(self, box: Box) -> tuple[Box, Box] | None:
        """Boxes round the filter's own: where its input starts to act, and all through the hold."""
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
        if not (start and enclosure.is_monotone(start, enclosure.allowed, s.longest_hold)):
            return None
        motion = enclosure.enclose(start, enclosure.allowed, s.longest_hold)
        return motion and (start, motion[0])


class Saturating(Bounds):
    """With one input, whose fallback is the limit that is best for every row at every state, the
    filter either meets its firm bounds or applies that fallback. So it is enough that under the
    fallback no level falls once it has reached zero. No delay or noise enters into that.
    """

    @property
    def applies(self) -> bool:
        lower, upper, fallback = self.limits
        if len(fallback) > 1 or not is_finite(self.enclosure.allowed):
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
