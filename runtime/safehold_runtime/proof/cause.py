"""Why a proof failed: a barrier that no filter could keep, a region too wide, or thin margin."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from safehold_runtime.cbf import conditions
from safehold_runtime.cbf.reference import interval as iv
from safehold_runtime.cbf.reference import qp
from safehold_runtime.cbf.reference.enclosure import Box, Enclosure
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.proof.boxes import cover
from safehold_runtime.proof.claim import Bounds, Claim, dot, is_finite, size
from safehold_runtime.proof.prove import prove
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.proof.trials import Draws

Cause = Literal["barrier", "undefined", "region", "margin"]
_FASTER = 1e3
_TRIES = 200
_MOVES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5)
"""A side is moved by each of these shares of the region's width in turn."""
_INSTANT = 1e-6
"""A level that is lost within this share of a period is on its boundary."""


class Finding(NamedTuple):
    cause: Cause
    text: str
    box: Box


def cause_of(bounds: Bounds, stuck: Box, limit: TimeLimit) -> Finding | None:
    """Find why a proof stopped at `stuck`, or return None if no cause can be shown."""
    claim, draws = bounds.claim, Draws(bounds, chance := random.Random(0))

    def search(edges: Iterator[Vector]) -> Finding | None:
        while limit.allows(0.0) and (x := next(edges, None)):
            if draws.is_safe(x) and (lost := _lost_levels(bounds, x)):
                return Finding("barrier", _no_filter_text(claim, lost), list(map(iv.point, x)))
        return None

    anywhere = (
        draws.edge(chance.choice(draws.safe), chance.choice(draws.unsafe))
        for _ in range(_TRIES if draws.safe and draws.unsafe else 0)
    )
    if found := search(_edges_near(draws, stuck)) or search(anywhere):
        return found
    if found := _undefined(bounds, limit.share(0.3)):
        return found
    if claim.mode != "hold":
        return None
    if found := _side_to_move(bounds, limit):
        return found
    ideal = claim.certain.changed(period=claim.settings.period / _FASTER, jitter=0.0, drops=0)
    if (outcome := prove(ideal, limit, suspect=stuck)).proved:
        text = (
            "the barriers can be kept within these limits, so the cause is the margin that `hold` "
            "needs for its period and uncertainty"
        )
        return Finding("margin", text, stuck)
    return search(_edges_near(draws, outcome.box or stuck))


def _undefined(bounds: Bounds, limit: TimeLimit) -> Finding | None:
    def margin(box: Box) -> float:
        return 1.0 if is_finite(bounds.safe_levels(box) or ()) else -1.0

    stuck = cover(margin, bounds.space, limit)
    text = stuck and stuck.cause != "time" and bounds.undefined(stuck.box)
    return Finding("undefined", text, stuck.box) if stuck and text else None


def _side_to_move(bounds: Bounds, limit: TimeLimit) -> Finding | None:
    """Find a side of the region from which the motion has no bound, and a move that mends it.

    The proof bounds the motion from all of the region at once, so one side near the edge of a
    root's domain can stop it.
    """
    claim, region = bounds.claim, bounds.claim.values.region

    def is_bounded(box: Box) -> bool:
        values, chain = replace(claim.values, region=tuple(box)), conditions.chain(claim.model)
        return Enclosure(bounds.motion, values, claim.settings, chain).region_rate is not None

    if is_bounded(region):
        return None
    for share, (i, (lo, hi)), side in product(_MOVES, enumerate(region), (0, 1)):
        if not (hi - lo < math.inf and limit.allows(0.0)):
            continue
        end = hi - share * (hi - lo) if side else lo + share * (hi - lo)
        kept, cut = ((lo, end), (end, hi)) if side else ((end, hi), (lo, end))
        if is_bounded([*region[:i], kept, *region[i + 1 :]]):
            name, sign = claim.model.states[i], "<=" if side else ">="
            text = (
                f"from the region's side at {name} = {(lo, hi)[side]:g}, the dynamics may become "
                "undefined or grow without bound within the noise, the delay and one hold. They "
                f"can be bounded if the region has {name} {sign} {end:g}"
            )
            return Finding("region", text, [*bounds.region[:i], cut, *bounds.region[i + 1 :]])
    return None


def _edges_near(draws: Draws, box: Box) -> Iterator[Vector]:
    x = [(lo + hi) / 2 for lo, hi in box]
    if draws.is_safe(x):
        return (draws.edge(x, outer) for outer in draws.unsafe[:20])
    return (draws.edge(inner, x) for inner in draws.safe[:20])


def _lost_levels(bounds: Bounds, x: Vector) -> list[conditions.Level]:
    """The levels on whose boundary `x` lies, if every input that is allowed lets one fall."""
    model, box = bounds.claim.model, list(map(iv.point, x))
    levels, anchor = bounds.heights(box)[0], list(map(iv.point, bounds.hold.anchor))
    if not (is_finite(levels) and (slopes := bounds.hold.slopes(box, anchor))):
        return []
    instant = _INSTANT * bounds.claim.settings.period
    rates = bounds.motion(box, anchor, bounds.enclosure.disturbances)
    heights = zip(x, bounds.claim.values.floors, rates, strict=True)
    if any(floor > -math.inf and not a - floor > instant * size(r) for a, floor, r in heights):
        return []  # A floor may stop the fall, and the slopes know only of floors that do harm.
    # Each row is eased, so that rounding cannot be what leaves no input.
    falls = [max(levels[s.level][1], 0.0) / instant + 1e-6 * size(s.drift) for s in slopes]
    needs = [-slope.drift[1] - fall for slope, fall in zip(slopes, falls, strict=True)]
    shifts = [
        (lo - a, hi - a) for (lo, hi), (a, _) in zip(bounds.enclosure.allowed, anchor, strict=True)
    ]
    rows = _conflict([slope.gain for slope in slopes], needs, shifts)
    return [conditions.levels(model)[slopes[i].level] for i in rows]


def _conflict(gains: Sequence[Box], needs: Vector, inputs: Box) -> list[int]:
    """Find rows, gain . u >= need, with a weighted sum that none of `inputs` can meet."""

    def is_unmet(shares: dict[int, float]) -> bool:
        points = list(map(iv.point, shares.values()))
        columns = zip(*(gains[i] for i in shares), strict=True)
        total = (
            [dot(column, points) for column in columns] if len(shares) > 1 else gains[min(shares)]
        )
        most = [
            max(g * u if g else 0.0 for g in gain for u in sides)
            for gain, sides in zip(total, inputs, strict=True)
        ]
        need = dot((iv.point(needs[i]) for i in shares), points)[0]
        return sum(most) + 1e-12 * sum(map(abs, most)) < need

    if alone := [i for i in range(len(gains)) if is_unmet({i: 1.0})]:
        return alone[:1]
    shares = _shortfalls([[(lo + hi) / 2 for lo, hi in gain] for gain in gains], needs, inputs)
    return list(shares) if len(shares) > 1 and is_unmet(shares) else []


def _shortfalls(gains: Sequence[Vector], needs: Vector, inputs: Box) -> dict[int, float]:
    """By how much each row is missed where the sum of their squares is least. Rows that conflict
    add up, in those shares, to one that cannot be met.
    """
    if not is_finite(inputs):
        return {}
    reach, count = [size(sides) or 1.0 for sides in inputs], len(gains)
    lengths = [qp.dot(list(map(abs, gain)), reach) or 1.0 for gain in gains]
    rows = [
        [*(g * far / length for g, far in zip(gain, reach, strict=True)), *np.eye(1, count, i)[0]]
        for i, (gain, length) in enumerate(zip(gains, lengths, strict=True))
    ]
    sides = [(lo / far, hi / far) for (lo, hi), far in zip(inputs, reach, strict=True)]
    lower, upper = zip(*sides, *[(-math.inf, math.inf)] * count, strict=True)
    limits = qp.Limits(lower, upper, origin := [0.0] * len(lower))
    cost = qp.Cost([1e-10] * len(reach) + [1.0] * count, len(reach), limits.small, limits.largest)
    bounds = [need / length for need, length in zip(needs, lengths, strict=True)]
    found = qp.by_quadprog(rows, bounds, limits, origin, cost) or origin
    return {i: miss / lengths[i] for i, miss in enumerate(found[len(reach) :]) if miss > 1e-9}


def _no_filter_text(claim: Claim, lost: list[conditions.Level]) -> str:
    names = ", ".join(dict.fromkeys(level.barrier for level in lost))
    worst = ", under the worst disturbance" * bool(claim.model.disturbances)
    if any(level.order for level in lost):
        return (
            f"at this alpha no filter could keep the levels of {names} within these limits: at the "
            f"state in `box`, every input lets one fall below zero{worst}"
        )
    return (
        f"no filter could keep {names} within these limits from every safe start: at the state in "
        f"`box`, every input lets a barrier fall below zero{worst}"
    )
