"""Bound the input that a `hold` filter applies. Only the region's faces need this.

The filter may answer from a small box of inputs, or with a candidate, that no proof can foresee.
But each has its motion within one wider enclosure, and over that, two things can be shown. Either
every input near the desired one meets the rows, and the filter passes it on; or some fixed box's
rows can be met in full, and then the answer meets those of its own box, which ask at least so much.
A candidate that passes in full meets the usual CBF-QP's rows, or else keeps alpha's pace from the
start, and either asks more still. One input may also be pushed only one way.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

from safehold_runtime.cbf import conditions
from safehold_runtime.cbf.reference import interval as iv
from safehold_runtime.cbf.reference.enclosure import Box
from safehold_runtime.cbf.reference.hold_rows import HOLDS_TO_SPARE
from safehold_runtime.cbf.reference.interval import NEGLIGIBLE
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.codegen.functions import Function, compile_python
from safehold_runtime.codegen.python import Binder
from safehold_runtime.model.definition.model import Model
from safehold_runtime.proof.claim import Claim, dot, is_finite, size
from safehold_runtime.proof.held import Feasible

_ERROR = 1e-9
"""This share of a row's terms covers the solver's tolerance, and rounding here and in `hold`."""
_PIECES = 16
_ANCHOR = 1
"""The anchor has this place among the fixed boxes of a model with limits."""


class Applied(Feasible):
    def __init__(self, claim: Claim) -> None:
        super().__init__(claim)
        self._decays = _binder(claim.model)(*self.constants).decays
        self._rates = conditions.hold_rates(claim.model)
        self._error = _ERROR + 4 * claim.settings.rounding

    def answers(self, box: Box) -> Box | None:
        if not self.enclosure.is_limited or (start := self.hold.arrive_from(box)) is None:
            return None
        if (motion := self._motion(start)) is None:
            return None
        levels = self.heights(start)[0]
        if not is_finite(levels):
            return None
        found = None if self._hard else self._passed_on(box, motion, levels)
        if not found and self._first_met(box, start, levels) is not None:
            found = self._allowed_by_rows(start, motion, levels)
        if len(self.limits.lower) == 1 and not self._hard:
            one_way = self._one_way(box, start, motion, levels)
            found = [_clipped((found or self.enclosure.limits)[0], one_way)]
        return found and self.enclosure.as_applied(found)

    def _motion(self, start: Box) -> Box | None:
        """A box round the filter's enclosure for any box of inputs, and round a candidate's.

        The filter guesses at the rates, each time an eighth wider than what it has found, and at
        last tries the region's. No such guess can leave a range that contains the region's rates
        and its own, widened so. A candidate's pieces add up to the hold, but for rounding.
        """
        enclosure, longest = self.enclosure, self.claim.settings.longest_hold
        if not enclosure.is_monotone(start, enclosure.allowed, longest):
            return None
        start, longest = [iv.outward(*x, _ERROR, 0.0) for x in start], longest * (1 + _ERROR)
        rate = [iv.hull(r, (0.0, 0.0)) for r in enclosure.region_rate or ()]
        for _ in range(len(start) + 24):
            swept = enclosure.moved(start, rate, longest)
            found = self.motion(swept, enclosure.allowed, enclosure.disturbances)
            found = [iv.hull(r, (0.0, 0.0)) for r in found]
            pairs = list(zip(rate, found, strict=True))
            if all(iv.hull(guess, _wider(r, 1 / 7)) == guess for guess, r in pairs):
                return enclosure.moved(start, found, longest) if is_finite(rate) else None
            rate = [iv.hull(guess, _wider(r, 1 / 4)) for guess, r in pairs]
        return None

    def _passed_on(self, box: Box, motion: Box, levels: Box) -> Box | None:
        """The desired input within limits, if every input in the first box meets every row."""
        limits, target = self.enclosure.limits, self.target(self.measured(box))
        wanted = [_clipped(u, pair) for u, pair in zip(target, limits, strict=True)]
        share = self.hold.boxes.widest_share
        halves = [(hi - lo) * share * (1 + _ERROR) for lo, hi in limits]
        near = [
            _clipped(iv.add(u, (-half, half)), pair)
            for u, half, pair in zip(wanted, halves, limits, strict=True)
        ]
        drifts, gains, gates, partials = self._slopes(motion, near)
        if not all(map(is_finite, [drifts, partials, *gains])):
            return None
        needs, rates, gate = [], [0.0] * len(levels), iter(gates)
        for rate, drift, gain in zip(self._rates, drifts, gains, strict=True):
            if rate.resting and next(gate)[0] > 0:
                continue
            across = sum(size(g) * 2 * half for g, half in zip(gain, halves, strict=True))
            least = drift[0] - self._error * self._terms(drift, gain)
            needs.append((rate.level, across - least))
            rates[rate.level] = min(rates[rate.level], least - across / (2 * share))
        jitter = self.claim.settings.jitter
        lows = [lo + jitter * rate for (lo, _), rate in zip(levels, rates, strict=True)]
        falls = self._allowed_falls([lo - _ERROR * abs(lo) for lo in lows], levels)
        if not (falls and all(need <= falls[level][0] for level, need in needs)):
            return None
        return [iv.outward(*u, _ERROR, _ERROR * self.limits.small) for u in wanted]

    def _one_way(self, box: Box, start: Box, motion: Box, levels: Box) -> iv.Interval:
        """If every row pushes one input the same way, the search never takes it the other way past
        both the desired input and the anchor. Nor does a candidate's correction, whose gains are at
        a point of `motion`. Only the fixed box at the far limit could, so this shows that an
        earlier one is met, or else that the far limit breaks a safety row.
        """
        (limits,), (target,) = self.enclosure.limits, self.target(self.measured(box))
        anchor, anything = iv.point(self.hold.anchor[0]), (-math.inf, math.inf)
        gains = [gain for (gain,) in self._slopes(motion, [anchor])[1] if gain != (0.0, 0.0)]
        lo, hi = iv.outward(*iv.hull(_clipped(target, limits), anchor), _ERROR, 0.0)
        if all(g > 0 for g, _ in gains):
            far, found = limits[0], (lo, math.inf)
        elif all(g < 0 for _, g in gains):
            far, found = limits[1], (-math.inf, hi)
        else:
            return anything
        at_far = [math.inf] * len(levels)
        for rate, (_, most) in zip(
            self._rates, self._slopes(start, [iv.near(far)])[0], strict=True
        ):
            if not rate.resting:
                at_far[rate.level] = min(at_far[rate.level], most)
        k = self._first_met(box, start, levels, at_far)
        return found if k is not None and k <= _ANCHOR else anything

    def _first_met(self, box: Box, start: Box, levels: Box, at_far: Vector = ()) -> int | None:
        """Find the first fixed box whose rows can be met in full, and not only its safety rows.

        A level below zero need not rise if its rate `at_far` breaks the far limit's safety row.
        """
        hard, longest = self.constraint_rows(box), self.claim.settings.longest_hold
        for k, own in sorted(self._fixed):
            if not (hard and (found := self.hold.fixed_box_rows(start, k))):
                continue
            lows = list(found.level0)
            for i, rate in enumerate(at_far):
                jitter_loss = (levels[i][0] - lows[i]) * (1 + _ERROR)
                if rate < -jitter_loss / longest - NEGLIGIBLE:
                    lows[i] = max(lows[i], 0.0)
            if falls := self._allowed_falls(lows, levels):
                bounds = [
                    row.safety_bound + max(lows[level], 0.0) / longest - falls[level][0]
                    for row, level in zip(found.rows, found.levels, strict=True)
                ]
                if self._spare(([row.gain for row in found.rows], bounds), hard, own) >= 0:
                    return k
        return None

    def _allowed_by_rows(self, start: Box, motion: Box, levels: Box) -> Box | None:
        """Enclose the inputs under which no level, at the true state, exceeds its allowed fall."""
        longest, anchor = self.claim.settings.longest_hold, list(map(iv.point, self.hold.anchor))
        drifts, gains, _, _ = self._slopes(start, anchor)
        falls = self._allowed_falls([0.0] * len(levels), levels)
        if not (falls and all(map(is_finite, [drifts, *gains]))):
            return None
        shifts = list(map(iv.sub, self.enclosure.limits, anchor))
        rows = zip(self._rates, drifts, gains, self._spreads(motion), strict=True)
        for rate, drift, gain, spread in (row for row in rows if not row[0].resting):
            fall = falls[rate.level][1]
            fall = max(fall, min(levels[rate.level][1] / longest / HOLDS_TO_SPARE, fall + spread))
            need = -fall - drift[1] - self._error * (fall + self._terms(drift, gain))
            for j, g in enumerate(gain):
                others = dot([*gain[:j], (0.0, 0.0), *gain[j + 1 :]], shifts)[1]
                if is_finite([edge := iv.div(iv.near(need - others), g)]):
                    side = (edge[0], math.inf) if g[0] > 0 else (-math.inf, edge[1])
                    shifts[j] = _clipped(side, shifts[j])
        return list(map(iv.add, anchor, shifts))

    def _spreads(self, motion: Box) -> Iterator[float]:
        """For each rate, half of the most by which its bounds can differ at any one input."""
        limits, anchor = self.enclosure.limits, list(map(iv.point, self.hold.anchor))
        if len(limits) == 1:  # Drift and gain are gathered, so each part of the range is tried.
            ((lo, hi),) = limits
            cuts = [*(lo + (hi - lo) * k / _PIECES for k in range(_PIECES)), hi]
            tried = [self._slopes(motion, [piece])[0] for piece in pairwise(cuts)]
            widths = [max(map(_width, column)) for column in zip(*tried, strict=True)]
        else:
            reach = [size(shift) for shift in map(iv.sub, limits, anchor)]
            widths = [
                _width(drift) + sum(_width(g) * far for g, far in zip(gain, reach, strict=True))
                for drift, gain in zip(*self._slopes(motion, anchor)[:2], strict=True)
            ]
        return (width / 2 * (1 + _ERROR) for width in widths)

    def _allowed_falls(self, lows: Vector, levels: Box) -> Box | None:
        """How fast the filter lets each level fall, for any value of it from `lows` upward."""
        longest = self.claim.settings.longest_hold
        ranges = [(lo, max(lo, hi)) for lo, (_, hi) in zip(lows, levels, strict=True)]
        if not is_finite(decays := self._decays(ranges)):
            return None
        falls = [
            [
                _clipped((a, a), sorted([0.0, end / longest]))[0]
                for a, end in zip(*pair, strict=True)
            ]
            for pair in zip(decays, ranges, strict=True)
        ]
        return [iv.outward(lo, hi, _ERROR, 0.0) for lo, hi in falls]

    def _slopes(self, box: Box, pivots: Box) -> tuple[Box, Sequence[Box], Box, Box]:
        """The filter's drifts, gains, gates and partial operations, about any of `pivots`."""
        shift = list(map(iv.sub, pivots, map(iv.near, self.hold.anchor)))
        return self.functions.slopes(box, shift)  # type: ignore[no-any-return]

    def _terms(self, drift: iv.Interval, gain: Box) -> float:
        reach = max(map(size, self.enclosure.limits)) + self.limits.small
        return size(drift) + reach * sum(map(size, gain))


def _clipped(a: iv.Interval, limits: Sequence[float]) -> iv.Interval:
    lo, hi = limits
    return min(max(a[0], lo), hi), min(max(a[1], lo), hi)


def _wider(a: iv.Interval, share: float) -> iv.Interval:
    return iv.outward(*a, 0.0, share * (a[1] - a[0]))


def _width(a: iv.Interval) -> float:
    return a[1] - a[0] if is_finite([a]) else math.inf


@lru_cache(maxsize=64)
def _binder(model: Model) -> Binder:
    heights, decays = conditions.decays(model)
    function = Function({"level": heights}, {"decay": decays}, over_intervals=True)
    return compile_python(model, {"decays": function})
