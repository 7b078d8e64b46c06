"""Integrate the plant with error control, and find the least barrier value between samples.

The method is Dormand and Prince's 5(4) pair. Within each step the barriers are bounded by interval
arithmetic over the step's interpolant, so a dip is found however narrow it is.
integrator.c.j2 is the twin, and rounds alike.
"""

import math
from collections.abc import Sequence
from types import SimpleNamespace

from safehold_runtime.cbf.qp import Vector
from safehold_runtime.codegen.python import UNDEFINED
from safehold_runtime.status import H_TOLERANCE

TOLERANCE = 1e-12
"""The error allowed in one step, relative to each state's size plus one."""
SAME_TIME = 1e-13
"""Times closer than this, relative to their size plus one, differ by rounding alone."""
STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
DENSE = (
    *(-12715105075 / 11282082432, 0.0, 87487479700 / 32700410799, -10690763975 / 1880347072),
    *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
)
DEEPEST, MOST_NODES = 48, 20_000
"""Limits on the search within one step."""

Exit = tuple[int, float, float, float, int]
"""A state that left the region: its index, the first time and value, the last time, a count."""
Findings = tuple[float, float, int, bool, list[Exit]]
"""The least barrier value, its time and index; whether every search finished; and the exits."""
Curve = list[tuple[float, float, float, float, float]]
"""For each state, a quartic in the fraction of the step."""


class Integrator:
    def __init__(
        self, functions: SimpleNamespace, floors: Vector, lower: Vector, upper: Vector, x: Vector
    ) -> None:
        self._functions, self._floors, self._region = functions, floors, (lower, upper)
        self._t, self._x, self._step = 0.0, list(x), math.inf
        self._least, self._resolved = (math.inf, 0.0, 0), True
        self._exits: dict[int, Exit] = {}
        self._nodes = 0
        self._h = self._visit(0.0, self._x)
        self._check_region([], 0.0, 0.0)

    def advance(self, until: float, u: Vector, d: Vector) -> Vector | None:
        """The state at `until`. None if the motion blows up or is undefined before then."""
        return self._integrate(until, u, d, watching=True)

    def peek(self, until: float, u: Vector, d: Vector) -> Vector | None:
        """What `advance` would return, without moving."""
        saved = self._t, self._x, self._step
        state = self._integrate(until, u, d, watching=False)
        self._t, self._x, self._step = saved
        return state

    def place(self, index: int, value: float) -> None:
        """Remove the rounding that has gathered in a state whose value is known."""
        self._x[index] = value

    def position(self) -> tuple[float, Vector]:
        return self._t, tuple(self._x)

    def barriers(self) -> Vector:
        return self._heights(self._x)

    def findings(self) -> Findings:
        return *self._least, self._resolved, [self._exits[i] for i in sorted(self._exits)]

    def _integrate(self, until: float, u: Vector, d: Vector, *, watching: bool) -> Vector | None:
        tries = 20_000 + 100_000 * min(until - self._t, 10.0)
        while (left := until - self._t) > SAME_TIME * (1 + self._t):
            step = min(self._step, left)
            x, k, error = self._try(step, u, d)
            if (tries := tries - 1) < 0 or self._t + step == self._t:
                return None
            if not error <= 1:
                self._step = step * (max(0.9 * error**-0.2, 0.1) if error > 1 else 0.1)
                continue
            curve = _interpolant(self._x, x, k, step)
            if (share := self._before_floor(curve)) < 1:
                self._step = step * share
                continue
            x = list(map(max, x, self._floors))
            grown = step * (0.9 * error**-0.2 if error > 1e-4 else 5.0)
            self._step = max(grown, self._step) if step == left else grown
            start, self._t, self._x = self._t, until if step == left else self._t + step, x
            if watching:
                before, self._h, self._nodes = self._h, self._visit(self._t, x), MOST_NODES
                self._search(curve, start, step, (0.0, before), (1.0, self._h), 0)
                self._check_region(curve, start, step)
                if math.isnan(self._least[0]):
                    return None
        return tuple(self._x)

    def _try(self, step: float, u: Vector, d: Vector) -> tuple[Vector, list[Vector], float]:
        """The state a step on, the rates at the stages, and the error over what is allowed."""
        start = x = self._x
        try:
            k = [self._rates(x, u, d)]
            for weights in STAGES:
                x = [x0 + step * _weighed(weights, k, i) for i, x0 in enumerate(start)]
                k.append(self._rates(x, u, d))
        except UNDEFINED:
            return start, [], math.nan
        errors = [
            abs(step * _weighed(ERROR, k, i)) / (TOLERANCE * (1 + abs(x1))) + 0 * x1
            for i, x1 in enumerate(x)
        ]
        return x, k, max(errors) + 0 * sum(errors)

    def _rates(self, x: Vector, u: Vector, d: Vector) -> Vector:
        """A state that begins the step on its floor cannot fall."""
        rates = self._functions.rates(x, u, d)
        return [
            0.0 if rate < 0 and x0 <= floor and x1 <= floor else rate
            for rate, x0, x1, floor in zip(rates, self._x, x, self._floors, strict=True)
        ]

    def _before_floor(self, curve: Curve) -> float:
        """The share of the step that ends with a falling state just on its floor, or else 1."""
        share = 1.0
        for quartic, floor in zip(curve, self._floors, strict=True):
            sunk = floor - TOLERANCE * (1 + abs(floor))
            if quartic[0] - sum(map(abs, quartic[1:])) >= sunk:
                continue
            below = next((i / 16 for i in range(1, 17) if _value(quartic, i / 16) < sunk), 0.0)
            above = below - 1 / 16
            for _ in range(60 if below else 0):
                middle = (above + below) / 2
                if _value(quartic, middle) < (floor + sunk) / 2:
                    below = middle
                else:
                    above = middle
            share = min(share, below or 1.0)
        return share

    def _heights(self, x: Vector) -> Vector:
        try:
            return self._functions.barriers(x)  # type: ignore[no-any-return]
        except UNDEFINED:
            return [math.nan] * int(self._functions.count)

    def _visit(self, t: float, x: Vector) -> Vector:
        heights = self._heights(x)
        for i, h in enumerate(heights):
            if h < self._least[0] or math.isnan(h):
                self._least = h, t, i
        return heights

    def _search(
        self,
        curve: Curve,
        start: float,
        step: float,
        left: tuple[float, Vector],
        right: tuple[float, Vector],
        depth: int,
    ) -> None:
        """Bisect this part of the step for as long as it could hide a new least value."""
        middle, width = (left[0] + right[0]) / 2, right[0] - left[0]
        spans, velocity = zip(*(_ranges(q, middle, width / 2) for q in curve), strict=True)
        box = [(max(lo, f), max(hi, f)) for (lo, hi), f in zip(spans, self._floors, strict=True)]
        heights, slopes = self._functions.bounds(box, velocity)
        bound = math.inf
        for h, (down, up), a, b in zip(heights, slopes, left[1], right[1], strict=True):
            # The steepest fall from the left end meets the steepest rise to the right end.
            vee = (
                min(a, b)
                if down >= 0 or up <= 0
                else (up * a - down * b + down * up * width) / (up - down)
            )
            known = [value for value in (h[0], vee) if value == value]
            bound = min(bound, max(known, default=-math.inf))
        least = self._least[0]
        if not bound < least - min(1e-10 + 1e-3 * abs(least), 1e-8) or depth == DEEPEST:
            return
        if self._nodes == 0:
            self._resolved = self._resolved and bound >= -H_TOLERANCE
            return
        self._nodes -= 1
        x = [max(_value(q, middle), floor) for q, floor in zip(curve, self._floors, strict=True)]
        centre = middle, self._visit(start + middle * step, x)
        self._search(curve, start, step, left, centre, depth + 1)
        self._search(curve, start, step, centre, right, depth + 1)

    def _check_region(self, curve: Curve, start: float, step: float) -> None:
        """At the step's end and, as a state may leave and come back, where it turns within it."""
        for i, (value, lo, hi) in enumerate(zip(self._x, *self._region, strict=True)):
            t, lo, hi = self._t, lo - H_TOLERANCE, hi + H_TOLERANCE
            if curve and lo <= value <= hi and (share := _turn(curve[i], lo, hi)):
                t, value = start + share * step, max(_value(curve[i], share), self._floors[i])
            if value < lo or value > hi:
                first = self._exits.get(i, (i, t, value, t, 0))
                self._exits[i] = *first[:3], t, first[4] + 1


def _weighed(weights: Vector, k: Sequence[Vector], i: int) -> float:
    total = 0.0
    for weight, rates in zip(weights, k, strict=True):
        total += weight * rates[i]
    return total


def _interpolant(start: Vector, end: Vector, k: Sequence[Vector], step: float) -> Curve:
    curve = []
    for i, (x0, x1) in enumerate(zip(start, end, strict=True)):
        rise, first, last, bulge = (
            x1 - x0,
            step * k[0][i],
            step * k[6][i],
            step * _weighed(DENSE, k, i),
        )
        curve.append(
            (
                x0,
                first,
                3 * rise - 2 * first - last + bulge,
                first + last - 2 * rise - 2 * bulge,
                bulge,
            )
        )
    return curve


def _value(q: Vector, s: float) -> float:
    return q[0] + s * (q[1] + s * (q[2] + s * (q[3] + s * q[4])))


def _slope(q: Vector, s: float) -> float:
    return q[1] + s * (2 * q[2] + s * (3 * q[3] + s * 4 * q[4]))


def _turn(q: Vector, lo: float, hi: float) -> float:
    """The first share of the step at which the quartic turns outside `lo` to `hi`, or else 0."""
    reach = abs(q[1]) + abs(q[2]) + abs(q[3]) + abs(q[4])
    for n in range(0 if lo <= q[0] - reach and q[0] + reach <= hi else 16):
        left, right = n / 16, (n + 1) / 16
        if (rises := _slope(q, left) > 0) == (_slope(q, right) > 0):
            continue
        for _ in range(30):
            middle = (left + right) / 2
            left, right = (middle, right) if (_slope(q, middle) > 0) == rises else (left, middle)
        if not lo <= _value(q, right) <= hi:
            return right
    return 0.0


def _ranges(q: Vector, s: float, r: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """Bounds on a quartic and on its slope within `r` of `s`, from its Taylor series there."""
    value, slope = _value(q, s), _slope(q, s)
    c2, c3, c4 = abs(q[2] + s * (3 * q[3] + s * 6 * q[4])), abs(q[3] + s * 4 * q[4]), abs(q[4])
    spread = r * (abs(slope) + r * (c2 + r * (c3 + r * c4)))
    swing = r * (2 * c2 + r * (3 * c3 + r * 4 * c4))
    return (value - spread, value + spread), (slope - swing, slope + swing)
