"""Mode `hold`: the barrier condition for every state that can be reached while the input acts.

1. Widen the measurement by the noise, and carry it through the inputs still in flight.
2. Enclose all motion from there to the end of the longest hold, T, for any input within limits.
3. Take level0, the least that each level can be when the new input starts to act.
4. Require level' >= -min(alpha, 1/T) level0 all over the enclosure.

Then level(t) >= (1 - t/T) level0 >= 0 throughout. hold.c.j2 is the twin.
"""

import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import NamedTuple

from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.conditions import LevelRate
from safehold_runtime.cbf.enclosure import Box, Enclosure
from safehold_runtime.cbf.interval import Interval
from safehold_runtime.cbf.memory import Memory
from safehold_runtime.cbf.qp import TOLERANCE, Limits, Vector
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.model.values import Values
from safehold_runtime.status import Status

ON_BOUNDARY = -1e-10
"""A level within rounding of zero counts as zero, down to this: a start on the boundary is inside.

For relative degree 2, h can sink to level / alpha, so a small alpha scales it down.
"""

Solver = Callable[[Sequence[Vector], Vector, Vector, Vector], tuple[Vector, Status]]
"""Takes gains, bounds, firm bounds and a target."""


class Slope(NamedTuple):
    """level' >= drift + gain . (u - anchor) over some box, and `least` for any of its inputs."""

    level: int
    drift: Interval
    gain: Box
    least: float


class HoldRow(NamedTuple):
    """gain . u >= bound. Where a level is not known to be safe, `firm` only stops its fall."""

    gain: Vector
    bound: float
    firm: float
    level: int


class Answer(NamedTuple):
    """An input, and what led to it."""

    u: Vector
    status: Status
    rows: Sequence[HoldRow] = ()
    unsure_levels: Sequence[int] = ()
    unsure_barriers: Sequence[int] = ()
    """Those that may be below zero when the input starts to act."""
    trouble: str = ""


class Hold:
    """The `hold` filter for one set of parameters."""

    def __init__(
        self,
        functions: SimpleNamespace,
        rates: Sequence[LevelRate],
        values: Values,
        settings: Settings,
        memory: Memory | None = None,
    ) -> None:
        self.enclosure = Enclosure(functions.motion, values, settings)
        self.heights: Callable[[Box], tuple[Box, Box]] = functions.heights
        """The levels and the barriers over a box."""
        self.anchor: Vector = functions.anchor()
        self._slopes, self._rates = functions.slopes, rates
        self._fallback, self._settings = values.fallback, settings
        self._memory = memory or Memory()
        lower, upper = zip(*values.limits, strict=True)
        self._small = Limits(lower, upper, values.fallback).small

    def filtered(self, x: Vector, target: Vector, period: float, solve: Solver) -> Answer:
        """The input for a hold of `period`."""
        trouble = "the motion over the hold cannot be bounded, so the fallback applies"
        give_up = Answer(self._fallback, Status.INFEASIBLE, trouble=trouble)
        longest = period * (self._settings.drops + 1) + self._settings.jitter
        if (start := self.arrive(x)) is None:
            return give_up
        levels, barriers = self.heights(start)
        if any(iv.nan_if_unbounded(level) != 0 for level in levels):
            return Answer(self._fallback, Status.INVALID)

        def solve_hold(box: Box, inputs: Box) -> Answer:
            if (slopes := self.slopes(box, inputs)) is None:
                return give_up
            level0 = self.level0(levels, slopes)
            rows = self.rows(slopes, level0, longest, inputs)
            if not all(math.isfinite(row.bound) for row in rows):
                return give_up
            gains, bounds, firm, _ = zip(*rows, strict=True)
            u, status = solve(gains, bounds, firm, target)
            unsure = self.below_zero(x, level0, [lo for lo, _ in barriers])
            if self._memory.has_gap and not self.covers_gap(x):
                trouble = "under the new timing, the last input may act for longer than is safe"
                return Answer(u, Status.INFEASIBLE, rows, *unsure, trouble)
            return Answer(u, Status.INFEASIBLE if any(unsure) else status, rows, *unsure)

        # With no limit to bound the motion by, guess the input's range, and then check the guess.
        inputs = self._with_earlier_inputs(self.enclosure.allowed)
        if any(iv.nan_if_unbounded(pair) != 0 for pair in inputs):
            inputs = self._guess(solve_hold(start, self._guess(self._fallback)).u)
        for _ in range(12):
            if (motion := self.enclosure.enclose(start, inputs, longest)) is None:
                break
            answer = solve_hold(motion[0], inputs)
            if (stretched := self._stretched(inputs, answer.u)) == inputs:
                return answer
            inputs = stretched
        return give_up

    def below_zero(self, x: Vector, level0: Vector, lows: Vector) -> tuple[list[int], list[int]]:
        """The levels and the barriers that may be below zero by more than their rounding at `x`."""
        if all(low >= 0 for low in (*level0, *lows)):
            return [], []

        def below(found: Vector, at_x: Box, most: float) -> list[int]:
            edges = (max(16 * (lo - hi) - 1e-100, most) for lo, hi in at_x)
            return [i for i, edge in enumerate(edges) if not (found[i] >= 0 or found[i] >= edge)]

        levels, barriers = self.heights(list(map(iv.near, x)))
        most = ON_BOUNDARY * min(self._settings.alpha, 1.0)
        return below(level0, levels, most), below(lows, barriers, ON_BOUNDARY)

    def covers_gap(self, x: Vector) -> bool:
        """Whether the inputs in flight keep every level until a new one is sure to act."""
        s, enclosure = self._settings, self.enclosure
        start, inputs = self._measured(x), self._memory.include_sent(1, 1)
        for _ in range(s.in_flight - 1):
            if (motion := enclosure.enclose(start, inputs, s.period)) is None:
                return False
            if not all(lo >= 0 for part in self.heights(motion[0]) for lo, _ in part):
                return False
            start = enclosure.moved(start, motion[1], s.period)
        return True

    def trigger(self, x: Vector, u: Vector, span: float, c: float) -> float:
        """The least that level' + (1 + c) alpha level can be while `u` acts for `span`."""
        inputs = self._with_earlier_inputs(list(map(self.enclosure.widened, u)))
        if not all(map(math.isfinite, x)) or (start := self.arrive(x)) is None:
            return math.nan
        motion = self.enclosure.enclose(start, inputs, span)
        if motion is None or (slopes := self.slopes(motion[0], inputs)) is None:
            return math.nan
        levels = self.heights(start)[0]
        triggers = [
            fall + (1 + c) * self._settings.alpha * (level[0] + span * min(fall, 0.0))
            for level, fall in zip(levels, _falls(slopes, len(levels)), strict=True)
        ]
        return math.nan if any(map(math.isnan, triggers)) else min(triggers)

    def slopes(self, box: Box, inputs: Box) -> list[Slope] | None:
        """The slopes that apply somewhere in `box`. None if the model is undefined in it."""
        drifts, gains, gates, partials = self._slopes(box)
        if any(iv.nan_if_unbounded(part) != 0 for part in partials):
            return None
        gates = iter(gates)
        shifts = [iv.sub(u, iv.near(a)) for u, a in zip(inputs, self.anchor, strict=True)]
        found = []
        for rate, drift, gain in zip(self._rates, drifts, gains, strict=True):
            if rate.resting and next(gates)[0] > 0:
                continue
            slope = drift
            for g, shift in zip(gain, shifts, strict=True):
                slope = iv.add(slope, iv.mul(g, shift))
            if iv.nan_if_unbounded(slope) != 0:
                return None
            found.append(Slope(rate.level, drift, gain, slope[0]))
        return found

    def level0(self, levels: Box, slopes: list[Slope]) -> list[float]:
        """Each level's least value once an earlier input has acted on through the jitter."""
        losses = [self._settings.jitter * min(fall, 0.0) for fall in _falls(slopes, len(levels))]
        return [
            lo + loss - 4 * iv.ROUNDOFF * (abs(lo) - loss)
            for (lo, _), loss in zip(levels, losses, strict=True)
        ]

    def rows(
        self, slopes: list[Slope], level0: Vector, longest: float, inputs: Box
    ) -> list[HoldRow]:
        """Rows for level' >= -min(alpha, 1/T) level0 under any of `inputs`."""
        decay = min(self._settings.alpha, 1 / longest)
        ranges = list(zip(inputs, self.anchor, strict=True))
        size = max(max(-lo, hi) + abs(anchor) for (lo, hi), anchor in ranges)
        # What the solver's tolerance, the arithmetic here and the wire may each take from gain . u.
        blur = 8 * TOLERANCE * (size + self._small) + self._settings.rounding * size
        rows = []
        for level, (drift, _), gain, _ in slopes:
            room = decay * level0[level]
            need = -max(room, 0.0) - drift
            need += 4 * TOLERANCE * (max(room, 0.0) + abs(drift))
            for lo, hi in gain:
                need += blur * max(-lo, hi)
            if len(gain) == 1:  # The worst gain is at one end of its interval.
                cases = [([end], need + end * self.anchor[0]) for end in gain[0]]
            else:  # The gain's centre, with a margin for the most that its spread can take away.
                centre = [(lo + hi) / 2 for lo, hi in gain]
                for mid, (lo, hi), ((least, most), anchor) in zip(
                    centre, gain, ranges, strict=True
                ):
                    need += mid * anchor + (hi - lo) / 2 * max(anchor - least, most - anchor)
                cases = [(centre, need)]
            rows += [
                HoldRow(g, firm + (max(-room, 0.0) if any(g) else 0.0), firm, level)
                for g, firm in cases
            ]
        return rows

    def arrive(self, x: Vector) -> Box | None:
        """Where the state can be once the delay is over, driven by the inputs still in flight."""
        s = self._settings
        start: Box | None = self._measured(x)
        for age in range(s.delay_periods, 0, -1):
            # On time, the input sent `age` periods ago acts here; jitter and drops let others in.
            ages = max(age - s.jitter_periods, 1), age + s.jitter_periods + s.drops
            span = min(max(s.delay - (age - 1) * s.period, 0.0), s.period)
            start = start and self.enclosure.advance(start, self._memory.include_sent(*ages), span)
        return start

    def _measured(self, x: Vector) -> Box:
        return self.enclosure.floored(list(map(self.enclosure.widened, x, self._settings.noise)))

    def _with_earlier_inputs(self, inputs: Box) -> Box:
        """`inputs`, and the earlier ones that may act on through the jitter."""
        s = self._settings
        last = s.jitter_periods + s.drops if s.jitter_periods else 0
        return self._memory.include_sent(1, last, inputs)

    def _guess(self, u: Vector) -> Box:
        pairs = zip(self.enclosure.allowed, map(self.enclosure.widened, u), strict=True)
        return self._with_earlier_inputs(
            [limits if iv.nan_if_unbounded(limits) == 0 else guess for limits, guess in pairs]
        )

    def _stretched(self, inputs: Box, u: Vector) -> Box:
        """`inputs`, taken well past `u` on any side where they fall short of it."""
        applied = map(self.enclosure.widened, u)
        return [
            (
                max(2 * least - lo, limits[0]) if least < lo else lo,
                min(2 * most - hi, limits[1]) if most > hi else hi,
            )
            for (lo, hi), (least, most), limits in zip(
                inputs, applied, self.enclosure.allowed, strict=True
            )
        ]


def _falls(slopes: list[Slope], count: int) -> list[float]:
    falls = [math.inf] * count
    for slope in slopes:
        falls[slope.level] = min(falls[slope.level], slope.least)
    return falls
