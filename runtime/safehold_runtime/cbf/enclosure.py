"""Validated bounds on where a model can move. enclosure.c.j2 is the twin."""

import math
from collections.abc import Callable, Sequence

from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.interval import Interval
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.model.values import Values

Box = Sequence[Interval]


class Enclosure:
    """Bounds the motion of one model, under its disturbances and floors.

    `motion(x, u, d)` is the dynamics over intervals. Give `enclose` a wider start, wider inputs or
    a longer span, and as long as the region's rates cover that, its box is no smaller. A proof
    rests on this: what holds for a wide start holds for every measurement within it.
    """

    def __init__(self, motion: Callable[[Box, Box, Box], Box], values: Values, settings: Settings):
        self._motion, self._settings = motion, settings
        self._floors = [iv.near(floor) for floor in values.floors]
        self.disturbances = [
            iv.outward(*pair, 4 * iv.ROUNDOFF, 0.0) for pair in values.disturbances
        ]
        self.allowed = [(self.widened(lo)[0], self.widened(hi)[1]) for lo, hi in values.limits]
        """The limits on the inputs, with room for rounding."""
        self.region_rate: Box | None = None
        """Bounds on the rates from anywhere in the region, through the delay and longest hold."""
        start: Box = [
            (self.widened(lo, 2 * noise)[0], self.widened(hi, 2 * noise)[1])
            for (lo, hi), noise in zip(values.region, settings.noise, strict=True)
        ]
        for span in [settings.period] * settings.delay_periods + [settings.longest_hold]:
            if (found := self.enclose(start, self.allowed, span)) is None:
                return
            start, rate = found
        self.region_rate = rate

    def widened(self, x: float, error: float = 0.0) -> Interval:
        """x, give or take `error` and rounding."""
        relative = self._settings.rounding + 2 * iv.ROUNDOFF
        return iv.outward(x, x, relative, error * (1 + 4 * iv.ROUNDOFF))

    def floored(self, box: Box) -> Box:
        return [
            (floor[0] if floor[0] > lo else lo, floor[1] if floor[1] > hi else hi)
            for (lo, hi), floor in zip(box, self._floors, strict=True)
        ]

    def enclose(self, start: Box, inputs: Box, span: float) -> tuple[Box, Box] | None:
        """A box round all motion from `start` for `span`, and the bounds on its rate."""
        # The region's rates pass the test at once for any start in the region.
        valid = False
        if self.region_rate is not None:
            valid, rate = self._picard(start, inputs, span, self.region_rate)
        if not valid:
            rate = [(0.0, 0.0)] * len(start)
            for _ in range(len(start) + 24):
                valid, rate = self._picard(start, inputs, span, rate)
                if valid:
                    break
            else:
                return None
        rate = self._motion(self._sweep(start, rate, span), inputs, self.disturbances)
        return self._sweep(start, rate, span), rate

    def is_monotone(self, start: Box, inputs: Box, span: float) -> bool:
        """Whether what `enclose` gives here contains what it gives for any narrower arguments."""
        rate = self.region_rate
        return rate is not None and self._picard(start, inputs, span, rate)[0]

    def advance(self, start: Box, inputs: Box, span: float) -> Box | None:
        """A box round where the motion from `start` can be after exactly `span`."""
        if (found := self.enclose(start, inputs, span)) is None:
            return None
        return self.moved(start, found[1], span)

    def moved(self, start: Box, rate: Box, span: float) -> Box:
        return self.floored(
            [iv.add(x, iv.scale(span, r)) for x, r in zip(start, rate, strict=True)]
        )

    def _sweep(self, start: Box, rate: Box, span: float) -> Box:
        return self.moved(start, [_with_zero(r) for r in rate], span)

    def _picard(self, start: Box, inputs: Box, span: float, rate: Box) -> tuple[bool, Box]:
        """Picard's test: if the rates over the box that `rate` sweeps lie within `rate`, no motion
        can leave that box. Returns the tighter rates then, and otherwise a wider guess.
        """
        found = self._motion(self._sweep(start, rate, span), inputs, self.disturbances)
        contained, grown = True, []
        for (lo, hi), guess in zip(found, rate, strict=True):
            least, most = _with_zero(guess)
            margin = (max(hi, 0.0) - min(lo, 0.0)) / 8
            grown.append(
                (guess[0] if lo >= least else lo - margin, guess[1] if hi <= most else hi + margin)
            )
            contained = contained and -math.inf < lo >= least and math.inf > hi <= most
        return contained, found if contained else grown


def _with_zero(a: Interval) -> Interval:
    return a[0] if a[0] < 0 else 0.0, a[1] if a[1] > 0 else 0.0
