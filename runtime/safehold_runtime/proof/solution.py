"""Bound the solution of the filter's QP, when its rows and its target are only known as boxes."""

import math
from collections.abc import Sequence
from itertools import product

from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.cbf.qp import Vector
from safehold_runtime.proof.claim import Bounds, is_finite, size

_ROOM = 1e-10
"""For the solver's tolerance and the rounding here, relative to the input."""


def solution(claim: Bounds, gains: Sequence[Box], bounds: Box, target: Box) -> Box | None:
    """A box round every solution. None unless one input meets every version of every row."""
    if not (is_finite(bounds) and all(map(is_finite, gains))):
        return None
    limits = claim.limits
    if not gains:
        sides = zip(target, limits.lower, limits.upper, strict=True)
        return [(min(max(a, lo), hi), min(max(b, lo), hi)) for (a, b), lo, hi in sides]
    return _with_room(claim, (_one if len(target) == 1 else _several)(claim, gains, bounds, target))


def solution_of_easier(
    claim: Bounds, gains: Sequence[Vector], bounds: Vector, target: Box
) -> Box | None:
    """A box round the solution of any QP that allows every input which these rows allow."""
    rows = [list(map(iv.point, gain)) for gain in gains]
    return _with_room(claim, _several(claim, rows, list(map(iv.point, bounds)), target))


def _with_room(claim: Bounds, found: Box | None) -> Box | None:
    limits, small = claim.limits, claim.limits.small
    return found and [
        (max(a - _ROOM * (abs(a) + small), lo), min(b + _ROOM * (abs(b) + small), hi))
        for (a, b), lo, hi in zip(found, limits.lower, limits.upper, strict=True)
    ]


def _one(claim: Bounds, gains: Sequence[Box], bounds: Box, target: Box) -> Box | None:
    """The target, clipped to a range that contains `sure` and lies within `possible`."""
    sure = [claim.limits.lower[0], claim.limits.upper[0]]
    possible = list(sure)
    for (gain,), bound in zip(gains, bounds, strict=True):
        for end in gain:
            edge = iv.near(bound[1] / end) if end else iv.UNDEFINED
            if end > 0:
                sure[0] = max(sure[0], edge[1] if bound[1] / end > -math.inf else -math.inf)
            elif end < 0:
                sure[1] = min(sure[1], edge[0] if bound[1] / end < math.inf else math.inf)
            if bound[1] > 0 and not math.isfinite(edge[0] + edge[1]):
                return None
        if is_finite([edge := iv.div(bound, gain)]):
            if gain[0] > 0:
                possible[0] = max(possible[0], edge[0])
            else:
                possible[1] = min(possible[1], edge[1])
    if not sure[0] <= sure[1]:
        return None
    ((lo, hi),) = target
    return [(max(min(lo, sure[1]), possible[0]), min(max(hi, sure[0]), possible[1]))]


def _several(claim: Bounds, gains: Sequence[Box], bounds: Box, target: Box) -> Box | None:
    """The projection of t on a convex set that contains w lies in the ball with diameter t, w."""
    is_known = is_finite(target)
    near = [(lo + hi) / 2 for lo, hi in target] if is_known else claim.limits.fallback
    rows, offsets = [], []
    for gain, bound in zip(gains, bounds, strict=True):
        corners = list(product(*(dict.fromkeys(g) for g in gain)))
        if len(corners) > 64:
            return None
        rows += corners
        offsets += [bound[1]] * len(corners)
    if (witness := claim.witness(rows, offsets, near)) is None:
        return None
    if not is_known:
        return target
    pairs = list(zip(target, map(iv.point, witness), strict=True))
    radius = math.hypot(*(size(iv.sub(t, w)) for t, w in pairs)) / 2 * (1 + _ROOM)
    return [iv.add(iv.scale(0.5, iv.add(t, w)), (-radius, radius)) for t, w in pairs]
