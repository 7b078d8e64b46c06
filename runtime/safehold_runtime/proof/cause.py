"""Why a proof failed: no filter could keep a barrier within the limits, or `hold` lacks margin."""

import random
from collections.abc import Iterator
from typing import Literal, NamedTuple

from safehold_runtime.cbf import conditions, qp
from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.cbf.qp import Vector
from safehold_runtime.proof.boxes import cover
from safehold_runtime.proof.claim import Bounds, Claim, is_finite, size
from safehold_runtime.proof.prove import prove
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.proof.trials import Draws

Cause = Literal["barrier", "undefined", "margin"]
_FASTER = 1e3
_TRIES = 200
_INSTANT = 1e-6
"""A level that is lost within this share of a period is on its boundary."""


class Finding(NamedTuple):
    cause: Cause
    text: str
    box: Box


def cause_of(bounds: Bounds, stuck: Box, limit: TimeLimit) -> Finding | None:
    """Of a proof that stopped at `stuck`. None if neither cause could be shown."""
    claim, draws = bounds.claim, Draws(bounds, chance := random.Random(0))

    def search(edges: Iterator[Vector]) -> Finding | None:
        while limit.allows(0.0) and (x := next(edges, None)):
            if draws.is_safe(x) and (lost := _lost_levels(bounds, x)):
                return Finding("barrier", _unkept(claim, lost), list(map(iv.point, x)))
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


def _edges_near(draws: Draws, box: Box) -> Iterator[Vector]:
    x = [(lo + hi) / 2 for lo, hi in box]
    if draws.is_safe(x):
        return (draws.edge(x, outer) for outer in draws.unsafe[:20])
    return (draws.edge(inner, x) for inner in draws.safe[:20])


def _lost_levels(bounds: Bounds, x: Vector) -> list[conditions.Level]:
    """The levels on whose boundary `x` lies, if every input that is allowed lets one fall."""
    model, box = bounds.claim.model, list(map(iv.point, x))
    levels, anchor = bounds.heights(box)[0], bounds.hold.anchor
    if not (is_finite(levels) and (slopes := bounds.hold.slopes(box, [*map(iv.point, anchor)]))):
        return []
    instant = _INSTANT * bounds.claim.settings.period
    gains = [[(lo + hi) / 2 for lo, hi in slope.gain] for slope in slopes]
    # Each row is eased, so that rounding cannot be what leaves no input.
    rooms = [max(levels[s.level][1], 0.0) / instant + 1e-6 * size(s.drift) for s in slopes]
    rows = zip(gains, slopes, rooms, strict=True)
    needs = [qp.dot(gain, anchor) - slope.drift[1] - room for gain, slope, room in rows]
    project = qp.closed_form if len(anchor) == 1 else qp.by_quadprog
    if project(gains, needs, bounds.limits, bounds.limits.fallback) is not None:
        return []
    alone = [i for i, gain in enumerate(gains) if qp.best(gain, bounds.limits) < needs[i]]
    unmet = [i for i, gain in enumerate(gains) if qp.dot(gain, bounds.limits.fallback) < needs[i]]
    return [conditions.levels(model)[slopes[i].level] for i in alone[:1] or unmet]


def _unkept(claim: Claim, lost: list[conditions.Level]) -> str:
    names = ", ".join(dict.fromkeys(level.barrier for level in lost))
    worst = ", under the worst disturbance" * bool(claim.model.disturbances)
    if any(level.order for level in lost):
        return (
            f"at this alpha no filter could keep the levels of {names} within these limits: at the "
            f"state in `box`, every input lets one fall below zero{worst}"
        )
    return (
        f"no filter could keep {names} within these limits: at the state in `box`, every input "
        f"lets a barrier fall below zero{worst}"
    )
