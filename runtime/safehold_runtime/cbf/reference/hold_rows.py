"""The rows that make one hold safe, for any input from a given box, `own`.

They impose a sampled-data CBF condition on each level, which is a barrier or the last function of
its high-order CBF. csrc/hold/rows.c and checks.c are the twins, and count the roundings.

1. Widen the measurement by the noise, and carry it through the inputs still in flight.
2. Find an a priori enclosure of the motion from there to the end of the longest hold, T.
3. Take level0, the least that each level can be when the new input starts to act.
4. Require level' >= -allowed_fall all over the enclosure, with allowed_fall at most level0 / T.

Then level(t) >= (1 - t/T) level0 >= 0 throughout. The allowed fall is alpha(level0). For a small
box, the margin between the middle of level' and its worst is added to that, as long as the level
would still last `HOLDS_TO_SPARE` holds and the usual CBF-QP's row still holds at the start. So far
from the boundary, `hold` does what that QP does.

The *safety rows* are the same rows with the whole *safe fall*, level0 / T, allowed. They are all
that safety needs, so they are given up last, and a proof asks only for them.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import NamedTuple

from safehold_runtime.cbf.reference import interval as iv
from safehold_runtime.cbf.reference.enclosure import Box, Enclosure
from safehold_runtime.cbf.reference.interval import NEGLIGIBLE, Interval
from safehold_runtime.cbf.reference.memory import Memory
from safehold_runtime.cbf.reference.qp import TOLERANCE, Limits, Row, Vector, dot
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.model.definition.values import Values

ON_BOUNDARY = -1e-10
"""A level within rounding of zero counts as zero, down to this: a start on the boundary is inside.

For relative degree 2, h can sink to level / alpha, so a small alpha scales it down.
"""
HOLDS_TO_SPARE = 4
"""A level may fall faster than alpha says only while it would still last this many holds."""
MOST_UNSURE = 1 / 2
"""The delay tells the input on time from the others, if they act for less than this share of it."""
STEADY_SHARE = 1 / 128
"""That takes time, and gains little if they are within this share of the working limits of it."""


class HoldLayout(NamedTuple):
    """What the results of a model's generated functions stand for. `conditions` defines each."""

    levels: list[tuple[str, int]]
    """Each level's barrier and order."""
    lower_levels: list[tuple[str, int]]
    rates: list[tuple[int, bool]]
    """For each case of each level's rate: the level, and whether a state rests on its floor."""
    free_rates: list[int]
    """The level of each rate in free motion."""
    chain: int
    fallback_stands_still: bool


class Slope(NamedTuple):
    """level' >= drift + gain . (u - pivot) over some box, and `least` for any of its inputs."""

    level: int
    drift: Interval
    gain: Box
    least: float


class BoxRows(NamedTuple):
    """Rows under which any input from some box keeps each level that starts at or above zero."""

    rows: list[Row]
    levels: list[int]
    """The level of each row."""
    level0: Vector


class HoldRows:
    """This makes the rows for one model and one set of parameters."""

    def __init__(
        self,
        layout: HoldLayout,
        functions: SimpleNamespace,
        values: Values,
        settings: Settings,
        memory: Memory | None = None,
    ) -> None:
        self.anchor: Vector = functions.anchor()
        self.enclosure = Enclosure(functions.motion, values, settings, layout.chain)
        self.heights: Callable[[Box], tuple[Box, Box]] = functions.heights
        """This encloses the levels over a box, and then the barriers and any lower levels."""
        lower, upper = zip(*values.limits, strict=True)
        self.limits = Limits(lower, upper, values.fallback)
        self._layout, self._functions = layout, functions
        self._settings, self._memory = settings, memory or Memory()
        self._small, self._largest = self.limits.small, self.limits.largest

    def arrive(self, x: Vector) -> Box | None:
        """Enclose the reachable set at the end of the delay, under the inputs still in flight."""
        s, enclosure = self._settings, self.enclosure
        start = self._measured(x)
        for age in range(s.delay_periods, 0, -1):
            # On time, the input sent `age` periods ago acts here; jitter and drops let others in.
            ages = max(age - s.jitter_periods, 1), age + s.jitter_periods + s.drops
            span = min(max(s.delay - (age - 1) * s.period, 0.0), s.period)
            inputs = self._memory.include_sent(*ages)
            if not (motion := enclosure.enclose(start, inputs, span, enclosure.is_limited)):
                return None
            rate = self._narrowed_to_mean(age, span, inputs, *motion)
            start = enclosure.moved(start, rate, span)
        return start

    def _narrowed_to_mean(self, age: int, span: float, inputs: Box, box: Box, rate: Box) -> Box:
        """Narrow `rate`, which holds over `box` for all `inputs` that jitter lets in, to a bound on
        its mean over `span`. For most of that, the input on time is acting.
        """
        unsure = (2 * age - 1) * self._settings.jitter
        if not 0 < unsure < span * MOST_UNSURE:
            return rate
        on_time = self._memory.include_sent(age, age + self._settings.drops)
        widths = ([hi - lo for lo, hi in b] for b in (inputs, on_time, self.enclosure.working))
        if not any(a - b > STEADY_SHARE * whole for a, b, whole in zip(*widths, strict=True)):
            return rate
        share = math.ceil(64 * unsure / span + 0.5) / 64
        narrower = self.enclosure.with_rest(box, self.enclosure.rates(box, on_time))
        means = (
            iv.add(iv.scale(share, wide), iv.scale(1 - share, narrow))
            for wide, narrow in zip(rate, narrower, strict=True)
        )
        # A proof rests on the result lying within the old bounds.
        pairs = zip(rate, means, strict=True)
        return [(max(lo, least), min(hi, most)) for (lo, hi), (least, most) in pairs]

    def box_rows(
        self, start: Box, levels: Box, own: Box, longest: float, *, is_fixed: bool
    ) -> BoxRows | None:
        """Make the rows for `own`, or return None if the motion or the slopes have no bounds."""
        inputs = self._with_earlier_inputs(self.enclosure.as_applied(own))
        motion = self.enclosure.enclose(start, inputs, longest, is_fixed, 0)
        first = None if is_fixed else self._first_rates(start, self._pivot(own), len(levels))
        return motion and self.rows_over(motion[0], levels, own, inputs, longest, first)

    def rows_over(
        self, box: Box, levels: Box, own: Box, inputs: Box, longest: float, first: Vector | None
    ) -> BoxRows | None:
        """Make the rows, given an a priori enclosure `box` under `inputs`, which contain `own`.

        `first` has each level's rate at the start, under the pivot. A fixed box has none.
        """
        if (slopes := self.slopes(box, inputs, own)) is None:
            return None
        level0 = self._level0(levels, least_rates(slopes, len(levels)))
        found = self._rows(slopes, level0, longest, own, first)
        return (
            found
            if all(math.isfinite(row.bound - row.safety_bound) for row in found.rows)
            else None
        )

    def slopes(self, box: Box, inputs: Box, own: Box | None = None) -> list[Slope] | None:
        """Bound the slopes that apply in `box`, or return None if the model is undefined in it."""
        pivot = self._pivot(own or inputs)
        shift = [  # A single input's rounding goes in here, where it can cancel against the drift.
            iv.sub((c, c) if lo < hi else self.enclosure.widened(c), iv.near(a))
            for c, a, (lo, hi) in zip(pivot, self.anchor, own or inputs, strict=True)
        ]
        drifts, gains, gates, partials = self._functions.slopes(box, shift)
        if any(iv.nan_if_unbounded(part) != 0 for part in partials):
            return None
        shifts = [(lo - c, hi - c) for (lo, hi), c in zip(inputs, pivot, strict=True)]
        gates, found = iter(gates), []
        for (level, is_resting), drift, gain in zip(self._layout.rates, drifts, gains, strict=True):
            if is_resting and next(gates)[0] > 0:
                continue
            loss = 0.0
            for (lo, hi), (down, up) in zip(gain, shifts, strict=True):
                loss += min(lo * up, hi * down) + 0 * (lo + hi)
            least = drift[0] + loss - (len(gain) + 4) * iv.ROUNDOFF * (abs(drift[0]) - loss)
            if iv.nan_if_unbounded(drift) + 0 * least != 0:
                return None
            found.append(Slope(level, drift, gain, least))
        return found

    def allowed_falls(self, level0: Vector, longest: float) -> list[float]:
        """Find how fast each level may fall. One that is below zero must rise."""
        pairs = zip(self._decays(level0), (low / longest for low in level0), strict=True)
        return [min(max(min(safe, 0.0), decay), max(safe, 0.0)) for decay, safe in pairs]

    def below_zero(self, x: Vector, level0: Vector, lows: Vector) -> tuple[list[int], list[int]]:
        """Find which of the two lists of `heights` may be below zero by more than rounding."""
        if all(low >= 0 for low in (*level0, *lows)):
            return [], []

        def below(found: Vector, at_x: Box, most: float) -> list[int]:
            edges = (max(16 * (lo - hi) - NEGLIGIBLE, most) for lo, hi in at_x)
            return [i for i, edge in enumerate(edges) if not (found[i] >= 0 or found[i] >= edge)]

        levels, barriers = self.heights(list(map(iv.near, x)))
        most = ON_BOUNDARY * min(self._settings.alpha, 1.0)
        return below(level0, levels, most), below(lows, barriers, ON_BOUNDARY)

    def covers_gap(self, x: Vector) -> bool:
        """Whether the inputs in flight keep every level, from when the sample was due until a new
        one is sure to act. The sample may have been taken late, so the first stretch runs backward.
        """
        s, enclosure = self._settings, self.enclosure
        start, inputs = self._measured(x), self._memory.include_sent(1, 1)

        def safe_rates(span: float) -> Box | None:
            motion = enclosure.enclose(start, inputs, span)
            is_safe = motion and all(lo >= 0 for part in self.heights(motion[0]) for lo, _ in part)
            return motion[1] if motion and is_safe else None

        if s.jitter and not safe_rates(-s.jitter):
            return False
        for _ in range(s.in_flight - 1):
            if not (rates := safe_rates(s.period)):
                return False
            start = enclosure.moved(start, rates, s.period)
        return True

    def lowest(self, x: Vector, u: Vector, span: float, from_region: bool) -> Vector | None:
        """The least of each of `heights` when `u` starts to act, and of each level for `span`."""
        if (found := self._slopes_under(x, u, span, from_region)) is None:
            return None
        (levels, barriers), slopes = found
        level0 = self._level0(levels, least_rates(slopes, len(levels)))
        # After the jitter `u` acts alone. It is the pivot, so each drift is its rate.
        rates = least_rates([slope._replace(least=slope.drift[0]) for slope in slopes], len(levels))
        lows = [low + span * min(rate, 0.0) for low, rate in zip(level0, rates, strict=True)]
        return [*lows, *(lo for lo, _ in barriers)]

    def trigger(self, x: Vector, u: Vector, span: float, c: float) -> float:
        """The least that level' + (1 + c) alpha(level) can be while `u` acts for `span`."""
        if (found := self._slopes_under(x, u, span, from_region=False)) is None:
            return math.nan
        (levels, _), slopes = found
        rates = least_rates(slopes, len(levels))
        lowest = [lo + span * min(rate, 0.0) for (lo, _), rate in zip(levels, rates, strict=True)]
        decays = self._decays(lowest)
        triggers = [
            rate + (1 + c) * (min(decay, 0.0) if low < 0 else decay)
            for rate, low, decay in zip(rates, lowest, decays, strict=True)
        ]
        return math.nan if any(map(math.isnan, triggers)) else min(triggers)

    def _slopes_under(
        self, x: Vector, u: Vector, span: float, from_region: bool
    ) -> tuple[tuple[Box, Box], list[Slope]] | None:
        """Bound `heights` when `u` starts to act, and the slopes from then on for `span`."""
        own = list(map(iv.point, u))
        inputs = self._with_earlier_inputs(self.enclosure.as_applied(own))
        if not all(map(math.isfinite, x)) or (start := self.arrive(x)) is None:
            return None
        motion = self.enclosure.enclose(start, inputs, span, from_region)
        if motion is None or (slopes := self.slopes(motion[0], inputs, own)) is None:
            return None
        return self.heights(start), slopes

    def plain_rates(self, start: Box) -> list[tuple[int, float, Vector]]:
        """Give each free rate's level, drift and gain in the middle of `start`, if defined."""
        try:
            drifts, gains = self._functions.plain([(lo + hi) / 2 for lo, hi in start])
        except (ValueError, ArithmeticError):
            return []
        every = zip(self._layout.free_rates, drifts, gains, strict=True)
        return [(level, drift, gain[: len(self.anchor)]) for level, drift, gain in every]

    def _first_rates(self, start: Box, pivot: Vector, count: int) -> Vector:
        """Each level's least `plain_rates` under the pivot, or minus infinity if undefined."""
        rates = self.plain_rates(start)
        first = [math.inf if rates else -math.inf] * count
        for level, drift, gain in rates:
            rate = dot(gain, pivot) + drift
            first[level] = -math.inf if math.isnan(rate) else min(first[level], rate)
        return first

    def _measured(self, x: Vector) -> Box:
        return self.enclosure.floored(list(map(self.enclosure.widened, x, self._settings.noise)))

    def _with_earlier_inputs(self, inputs: Box) -> Box:
        """Stretch `inputs` over the earlier ones that may act on through the jitter."""
        s = self._settings
        last = s.jitter_periods + s.drops if s.jitter_periods else 0
        return self._memory.include_sent(1, last, inputs)

    def _pivot(self, own: Box) -> list[float]:
        """The input about which slopes are expanded: the nearest in `own` to the anchor."""
        return [min(max(a, lo), hi) for a, (lo, hi) in zip(self.anchor, own, strict=True)]

    def _level0(self, levels: Box, least_rate: Vector) -> list[float]:
        """Each level's least value once an earlier input has acted on through the jitter."""
        losses = [self._settings.jitter * min(rate, 0.0) for rate in least_rate]
        return [
            lo + loss - 4 * iv.ROUNDOFF * (abs(lo) - loss)
            for (lo, _), loss in zip(levels, losses, strict=True)
        ]

    def _errors(self, own: Box) -> list[float]:
        """Bound each input's error from the solver's tolerance, the rows' rounding and the link."""
        size, errors = max(max(-lo, hi) for lo, hi in own), []
        for (lo, hi), largest in zip(own, self._largest, strict=True):
            solved, side = min(size, largest) + min(self._small, largest), max(-lo, hi)
            error = self._settings.rounding * side + 8 * TOLERANCE * solved
            errors.append(error if lo < hi else 0.0)  # `slopes` has allowed for a single input's.
        return errors

    def _decays(self, levels: Vector) -> Vector:
        """Give alpha of each level. As in C, an undefined one is NaN and spoils no other."""
        with suppress(ValueError, ArithmeticError):
            return self._functions.decays(levels)  # type: ignore[no-any-return]
        decays = [math.nan] * len(levels)
        for i, level in enumerate(levels):
            alone = [level if j == i else 0.0 for j in range(len(levels))]
            with suppress(ValueError, ArithmeticError):
                decays[i] = self._functions.decays(alone)[i]
        return decays

    def _rows(
        self, slopes: list[Slope], level0: Vector, longest: float, own: Box, first: Vector | None
    ) -> BoxRows:
        """A safety row keeps its level above zero, or stops one that is below from falling."""
        pivot, errors = self._pivot(own), self._errors(own)
        allowed_falls = self.allowed_falls(level0, longest)
        shifts = [(lo - c, hi - c) for (lo, hi), c in zip(own, pivot, strict=True)]
        found = BoxRows([], [], level0)
        for level, (drift, highest), gain, _ in slopes:
            safe, fall = level0[level] / longest, allowed_falls[level]
            if safe > 0 and first:
                margin = min((highest - drift) / 2, first[level] - drift)
                fall = max(fall, min(fall + margin, safe / HOLDS_TO_SPARE))
            need = 4 * TOLERANCE * abs(drift) - drift - NEGLIGIBLE
            for (lo, hi), error in zip(gain, errors, strict=True):
                need += error * max(-lo, hi)
            for row, offset in _chords(gain, shifts, pivot):
                safety_bound = need + offset - (1 - 4 * TOLERANCE) * max(safe, 0.0)
                bound = max(need + offset - (1 - 4 * TOLERANCE) * fall, safety_bound)
                found.rows.append(Row(row, bound, safety_bound))
                found.levels.append(level)
        return found


def _chords(gain: Box, shifts: Box, pivot: Vector) -> list[tuple[Vector, float]]:
    """Find pairs whose least row . u - offset is a lower bound on gain . (u - pivot).

    The worst gain is the low end above the pivot and the high end below it. That is concave in u,
    so its chord lies under it. One input can have both ends, and lose nothing.
    """
    if len(gain) == 1 and shifts[0][0] < 0 < shifts[0][1]:
        return [([end], end * pivot[0]) for end in gain[0]]
    row, offset = [], 0.0
    for (lo, hi), (down, up), c in zip(gain, shifts, pivot, strict=True):
        g = (
            (lo * up - hi * down) / (up - down)
            if down < 0 < up
            else lo
            if up
            else hi
            if down
            else 0.0
        )
        row.append(g)
        offset += g * c + (g - lo) * up
    return [(row, offset)]


def least_rates(slopes: Sequence[Slope], count: int) -> list[float]:
    """Return the least rate of each of `count` levels."""
    rates = [math.inf] * count
    for slope in slopes:
        rates[slope.level] = min(rates[slope.level], slope.least)
    return rates
