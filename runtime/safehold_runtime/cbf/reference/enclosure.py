"""A priori enclosures: boxes that contain all of a model's motion over a span of time.

This is the first-order method of validated integration, from the proof of the Picard-Lindelof
theorem. csrc/hold/picard.c and enclosure.c are the twins.
"""

import math
from collections.abc import Callable, Sequence

from safehold_runtime.cbf.reference import interval as iv
from safehold_runtime.cbf.reference.interval import Interval
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.model.definition.values import Values

Box = Sequence[Interval]
VAST_INPUT = 1e15
"""Beside the effect of an input this large, the drift is lost."""
HOLDS_TO_CROSS = 2
"""A slow plant needs more holds than this to cross its region."""


class Enclosure:
    """This bounds the motion of one model, under its disturbances and floors.

    `motion(x, u, d)` is the dynamics over intervals, and an input takes up to `chain` integrations
    to reach a state. Give `enclose` a wider start, wider inputs or a longer span `from_region`, and
    as long as the region's rates cover that, its box is no smaller. A proof rests on this: what
    holds for a wide start holds for every measurement within it.
    """

    def __init__(
        self, motion: Callable[[Box, Box, Box], Box], values: Values, settings: Settings, chain: int
    ) -> None:
        self._motion, self._settings, self._chain = motion, settings, chain
        self._floors = [iv.near(floor) for floor in values.floors]
        self.disturbances = [iv.outward(*d, 4 * iv.ROUNDOFF, 0.0) for d in values.disturbances]
        self.limits: Box = values.limits
        self.allowed = self.as_applied(self.limits)
        """These are the limits on the inputs, widened for rounding."""
        self.is_limited = all(iv.nan_if_unbounded(pair) == 0 for pair in self.limits)
        region: Box = [
            (self.widened(lo, 2 * noise)[0], self.widened(hi, 2 * noise)[1])
            for (lo, hi), noise in zip(values.region, settings.noise, strict=True)
        ]
        self.working: Box = self.limits
        """These are the limits, with an open side closed where the motion can still be bounded."""
        self.region_rate: Box | None = None
        """This bounds the rates from all of the region, through the delay and the longest hold."""
        inputs = range(0 if self.is_limited else len(self.limits))
        crossing = [self._crossing_input(region, j) for j in inputs]
        for scale in [0.25**k for k in (*range(8), 0)] if crossing else [0.0]:
            for j, far in enumerate(crossing):
                self.working = _with(self.working, j, _closed(self.limits[j], scale * far))
            if (rate := self._find_region_rate(region)) is not None:
                self.region_rate = rate
                break
        span = HOLDS_TO_CROSS * settings.longest_hold
        rates = self.region_rate if self.is_limited else None
        self.is_slow = rates is not None and not any(
            (up - down) * span > hi - lo for (down, up), (lo, hi) in zip(rates, region, strict=True)
        )
        """Whether no input within the limits takes a state far across the region in one hold."""

    def widened(self, x: float, error: float = 0.0) -> Interval:
        """Enclose x, give or take `error` and the rounding that the link may add."""
        relative = self._settings.rounding + 2 * iv.ROUNDOFF
        return iv.outward(x, x, relative, error * (1 + 4 * iv.ROUNDOFF))

    def as_applied(self, inputs: Box) -> Box:
        return [(self.widened(lo)[0], self.widened(hi)[1]) for lo, hi in inputs]

    def floored(self, box: Box) -> Box:
        return [
            (floor[0] if floor[0] > lo else lo, floor[1] if floor[1] > hi else hi)
            for (lo, hi), floor in zip(box, self._floors, strict=True)
        ]

    def enclose(
        self, start: Box, inputs: Box, span: float, from_region: bool = False, refinements: int = 1
    ) -> tuple[Box, Box] | None:
        """Find an a priori enclosure from `start` for `span`, and the bounds on the rates in it."""
        valid = False
        if from_region and self.region_rate is not None:
            # The region's rates pass the test at once, and tighten by one integration at a time.
            valid, rate = self._picard(start, inputs, span, self.region_rate)
            refinements = max(self._chain - 1, 1)
        if not valid:
            rate = [(0.0, 0.0)] * len(start)
            for _ in range(len(start) + 24):
                valid, rate = self._picard(start, inputs, span, rate)
                if valid:
                    break
            else:  # Try the region's rates last: a proof cannot tell if the guesses suffice.
                if self.region_rate is not None:
                    valid, rate = self._picard(start, inputs, span, self.region_rate)
                if not valid:
                    return None
        for _ in range(refinements):
            rate = self.rates(self._sweep(start, rate, span), inputs)
        return self._sweep(start, rate, span), rate

    def is_monotone(self, start: Box, inputs: Box, span: float) -> bool:
        """Whether `enclose` from the region contains here what it gives for narrower arguments."""
        rate = self.region_rate
        return rate is not None and self._picard(start, inputs, span, rate)[0]

    def advance(self, start: Box, inputs: Box, span: float) -> Box | None:
        """Enclose the reachable set of `start` after exactly `span`."""
        if (found := self.enclose(start, inputs, span, self.is_limited)) is None:
            return None
        return self.moved(start, found[1], span)

    def rates(self, box: Box, inputs: Box) -> Box:
        return self._motion(box, inputs, self.disturbances)

    def with_rest(self, box: Box, rate: Box) -> Box:
        """Stretch the `rate` of each state up to zero if it may rest on its floor in `box`."""
        return [
            (lo, max(hi, 0.0)) if side[0] <= floor[1] else (lo, hi)
            for (lo, hi), side, floor in zip(rate, box, self._floors, strict=True)
        ]

    def moved(self, start: Box, rate: Box, span: float) -> Box:
        return self.floored(
            [iv.add(x, iv.scale(span, r)) for x, r in zip(start, rate, strict=True)]
        )

    def _crossing_input(self, region: Box, j: int) -> float:
        """The size of input `j` that could take some state across the region in one hold."""
        inputs = _with([(0.0, 0.0)] * len(self.limits), j, (-VAST_INPUT, VAST_INPUT))
        rates, least = self.rates(region, inputs), math.inf
        for (lo, hi), (down, up) in zip(region, rates, strict=True):
            far = (hi - lo) / self._settings.longest_hold * VAST_INPUT
            if up - down > 0 and 0 < far / (up - down) < least:
                least = far / (up - down)
        return least if least < VAST_INPUT / 1e3 else 1.0

    def _find_region_rate(self, start: Box) -> Box | None:
        s, inputs = self._settings, self.as_applied(self.working)
        for span in [s.period] * s.delay_periods + [s.longest_hold]:
            if (found := self.enclose(start, inputs, span)) is None:
                return None
            start, rate = found
        return rate

    def _sweep(self, start: Box, rate: Box, span: float) -> Box:
        return self.moved(start, [_with_zero(r) for r in rate], span)

    def _picard(self, start: Box, inputs: Box, span: float, rate: Box) -> tuple[bool, Box]:
        """Picard's test: if the rates over the box that `rate` sweeps lie within `rate`, no motion
        can leave that box. Return the tighter rates then, and otherwise a wider guess.
        """
        found = self.rates(self._sweep(start, rate, span), inputs)
        contained, grown = True, []
        for (lo, hi), guess in zip(found, rate, strict=True):
            least, most = _with_zero(guess)
            overshoot = (max(hi, 0.0) - min(lo, 0.0)) / 8
            grown.append(
                (
                    guess[0] if lo >= least else lo - overshoot,
                    guess[1] if hi <= most else hi + overshoot,
                )
            )
            contained = contained and -math.inf < lo >= least and math.inf > hi <= most
        return contained, found if contained else grown


def _with_zero(a: Interval) -> Interval:
    return a[0] if a[0] < 0 else 0.0, a[1] if a[1] > 0 else 0.0


def _with(box: Box, index: int, side: Interval) -> Box:
    return [*box[:index], side, *box[index + 1 :]]


def _closed(limits: Interval, size: float) -> Interval:
    lo, hi = limits
    lower = lo if lo > -math.inf else min(hi, 0.0) - size
    return lower, hi if hi < math.inf else max(lo, 0.0) + size
