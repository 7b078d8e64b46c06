"""The filter's QP in Python: the u nearest to a target with gain . u >= bound, within limits.

One input has a closed form; anything else goes to quadprog. qp.c.j2 is the twin.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import quadprog

from safehold_runtime.status import Status

Vector = Sequence[float]
TOLERANCE = 1e-12
"""How far a solution may miss a row, relative to the row's terms."""
BISECTIONS = 56
FARTHEST = 1e100


class Limits(NamedTuple):
    lower: Vector
    upper: Vector
    fallback: Vector

    @property
    def small(self) -> float:
        """An input this small is solved for to the same absolute accuracy as zero is."""
        sizes = [abs(side) for side in (*self.lower, *self.upper) if math.isfinite(side)]
        return 1e-3 * min(max(sizes, default=0.0) or 1.0, 1.0)


Projection = Callable[[Sequence[Vector], Vector, Limits, Vector], Vector | None]


def closed_form(
    gains: Sequence[Vector], bounds: Vector, limits: Limits, target: Vector
) -> Vector | None:
    """With one input, each row is a bound on it. None if they leave no room."""
    lo, hi = lower, upper = limits.lower[0], limits.upper[0]
    for (gain,), bound in zip(gains, bounds, strict=True):
        if gain > 0:
            if (edge := bound / gain) > lo:
                lo = edge
        elif gain < 0:
            if (edge := bound / gain) < hi:
                hi = edge
        elif bound > 0:
            return None
    if lo > hi:
        if not (lo - hi) / (abs(lo) + abs(hi)) <= TOLERANCE:
            return None
        lo = hi = min(max(hi, lower), upper)
    u = lo if target[0] < lo else hi if target[0] > hi else target[0]
    return (u,) if u - u == 0 else None


def by_quadprog(
    gains: Sequence[Vector], bounds: Vector, limits: Limits, target: Vector
) -> Vector | None:
    """quadprog's solution, checked against every row. None if there is none."""
    size, small = len(target), limits.small
    identity = np.eye(size)
    with np.errstate(all="ignore"):
        rows = np.vstack([np.reshape(gains, (-1, size)), identity, -identity])
        offsets = np.concatenate([bounds, limits.lower, np.negative(limits.upper)])
        largest = np.abs(rows).max(axis=1)
        offsets = np.where(largest > 0, offsets / largest, np.where(offsets > 0, np.inf, -np.inf))
        if np.any(offsets == np.inf):
            return None
        real = offsets > -np.inf
        rows, offsets = rows[real] / largest[real, None], offsets[real]
        u = np.array(target, dtype=float)
        # A far target costs digits, so each answer is the target of the next try.
        for _ in range(28):
            shortfall = offsets - rows @ u
            reach = np.abs(rows).sum(axis=1) * min(max(np.abs(u).max(), small), 1e3)
            allowance = TOLERANCE * (np.abs(offsets) + np.abs(rows) @ np.abs(u) + reach)
            if not np.isfinite(allowance).all():
                return None
            if np.all(shortfall <= allowance):
                return tuple(np.clip(u, limits.lower, limits.upper).tolist())
            # quadprog ignores a shortfall below 1e-15 and chases any above it. Between duplicate
            # rows it would chase rounding for ever, so it gets a problem in which rounding is far
            # below that. The small allowance lets it accept two rows that form an equality.
            scale = 2e3 * shortfall.max()
            eased = (shortfall - allowance / 256) / scale
            try:
                move = quadprog.solve_qp(identity, np.zeros(size), rows.T.copy(), eased)[0]
            except ValueError:
                return None
            u = u + scale * move
    return None


def solve(
    project: Projection,
    gains: Sequence[Vector],
    bounds: Vector,
    firm: Vector,
    limits: Limits,
    target: Vector,
) -> tuple[Vector, Status]:
    """The minimiser, or else the least violating input. `firm` bounds are given up last."""
    if (u := project(gains, bounds, limits, target)) is not None:
        return u, Status.OK
    rows = list(zip(gains, bounds, firm, strict=True))
    if any(keep > 0 and not any(gain) for gain, _, keep in rows):
        target = limits.fallback  # Every input is equally bad for that row.
    return _least_violating(project, [row for row in rows if any(row[0])], limits, target), (
        Status.INFEASIBLE
    )


def _least_violating(
    project: Projection, rows: list[tuple[Vector, float, float]], limits: Limits, target: Vector
) -> Vector:
    """Make the largest shortfall as small as it can be, keeping the firm bounds if possible."""
    gains = [gain for gain, _, _ in rows]
    sides = list(zip(limits.lower, limits.upper, strict=True))
    best = [
        sum(g * side[g > 0] for g, side in zip(gain, sides, strict=True) if g) for gain in gains
    ]

    def eased(relief: float, keep_firm: bool) -> Vector | None:
        bounds = [
            max(min(bound - relief, top), keep if keep_firm else -math.inf)
            for (_, bound, keep), top in zip(rows, best, strict=True)
        ]
        return project(gains, bounds, limits, target)

    least = max([0.0, *(row[1] - top for row, top in zip(rows, best, strict=True))])
    soft = max([0.0, *(bound - keep for _, bound, keep in rows)])
    u = eased(2 * soft, True) if soft > 0 else None
    keep_firm = u is not None
    most = (
        soft if keep_firm else max([0.0, *(b - dot(gain, limits.fallback) for gain, b, _ in rows)])
    )
    if (found := eased(least, keep_firm)) is not None:
        return found
    for _ in range(BISECTIONS):
        middle = (least + most) / 2
        if (found := eased(middle, keep_firm)) is None:
            least = middle
        else:
            most, u = middle, found
    return u or limits.fallback


def within_reach(target: Vector) -> Vector:
    """`target`, brought in along its direction to where the solvers cannot overflow."""
    size = max(map(abs, target))
    return (
        target if len(target) == 1 or size <= FARTHEST else [u * (FARTHEST / size) for u in target]
    )


def dot(a: Vector, b: Vector) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))


def solve_flat(
    gains: Vector,
    bounds: Vector,
    firm: Vector,
    lower: Vector,
    upper: Vector,
    fallback: Vector,
    target: Vector,
) -> tuple[Vector, Status]:
    """`solve` by quadprog, for the generated C, whose gains come one row after another."""
    rows = [gains[i : i + len(target)] for i in range(0, len(gains), len(target))]
    return solve(by_quadprog, rows, bounds, firm, Limits(lower, upper, fallback), target)
