"""By which faces the state may leave the region, once it is proved to be safe while inside.

Up to the moment of leaving the state is safe, and the input in force answers a sample taken in
the region. So a face is no exit if, all over it, either no state is safe or the state does not
move outward under any such input and any disturbance.
"""

import math
from dataclasses import dataclass, replace

from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.proof.boxes import cover
from safehold_runtime.proof.claim import FAR, Bounds, Claim, is_finite
from safehold_runtime.proof.held import Feasible
from safehold_runtime.proof.prove import prove
from safehold_runtime.proof.sampled import Sampled
from safehold_runtime.proof.scales import NOTHING
from safehold_runtime.proof.time_limit import TimeLimit

NEVER_S = 1e10
"""An open side is no exit if the outer half of the way to it takes longer than this: 300 years."""
_SPLITS = 400
_WIDER = 1e-7
"""Enough, of a state's size, to take a face past the depth of a barrier that it lies on."""


@dataclass(frozen=True)
class Face:
    state: int
    side: int
    """0 for the lower, and 1 for the upper."""

    @property
    def outward(self) -> int:
        return 2 * self.side - 1

    def name(self, claim: Claim) -> str:
        at = min(max(claim.values.region[self.state][self.side], -FAR), FAR)
        return f"{claim.model.states[self.state]} {'<>'[self.side]} {at + 0.0:.12g}"


def exits(claim: Claim, limit: TimeLimit, work: int) -> list[Face]:
    """The faces that were not shown to be closed. `claim` is proved, and that took `work` boxes.

    The splits are counted and the time is not, so the answer is the same on any machine.
    """
    with limit.paused():
        limit.begin("the region's faces")
        return _exits(claim, TimeLimit(math.inf), work + _SPLITS)


def _exits(claim: Claim, limit: TimeLimit, most: int) -> list[Face]:
    faces = _Faces(claim, limit)
    if not (found := faces.exits()):
        return found
    # A state may pass a face by a hair: as far as a barrier's depth, or to where its rate turns.
    region = [list(sides) for sides in claim.region]
    for face in found:
        region[face.state][face.side] += face.outward * _WIDER * faces.size(face)
    wider = replace(claim, region=[(lo, hi) for lo, hi in region])
    fewer = _Faces(wider, limit).exits()
    return fewer if set(fewer) < set(found) and prove(wider, limit, most).proved else found


class _Faces:
    def __init__(self, claim: Claim, limit: TimeLimit) -> None:
        self._claim, self._limit = claim, limit
        self._bounds: Bounds = Feasible(claim) if claim.mode == "hold" else Sampled(claim, limit)
        self._every_input = self._bounds.every_input(limit)

    def exits(self) -> list[Face]:
        faces = (Face(i, side) for i in range(len(self._claim.region)) for side in (0, 1))
        return [face for face in faces if not self._is_closed(face)]

    def size(self, face: Face) -> float:
        at = self._bounds.region[face.state][face.side]
        return max(abs(at), self._bounds.space.scales[face.state])

    def _is_closed(self, face: Face) -> bool:
        bounds, i, outward = self._bounds, face.state, face.outward
        given, at = self._claim.region[i][face.side], bounds.region[i][face.side]
        if not face.side and -math.inf < self._claim.values.floors[i] >= at:
            return True
        if math.isinf(given) and i not in bounds.space.axes:
            return True  # Nothing depends on this state, so the proof holds for any value of it.
        # Just past a corner, the other states are outside the region too.
        box = [iv.outward(*sides, iv.ROUNDOFF, iv.TINY) for sides in bounds.region]
        box[i], fastest = iv.outward(at, at, iv.ROUNDOFF, iv.TINY), NOTHING
        if math.isinf(given) and outward * bounds.region[i][1 - face.side] < FAR / 2:
            box[i], fastest = iv.hull(box[i], iv.point(at / 2)), FAR / 2 / NEVER_S
        beyond = iv.point(at + outward * 64 * iv.ROUNDOFF * self.size(face))

        def margin(box: Box) -> float:
            if bounds.safe_levels(box) is None:
                return math.inf
            # `hold` needs no depth: it keeps each level at zero or above.
            if self._claim.mode == "hold" and math.isfinite(given):
                levels, barriers = bounds.hold.heights([*box[:i], beyond, *box[i + 1 :]])
                if any(hi < 0 for _, hi in [*levels, *barriers]):
                    return math.inf
            inputs = bounds.acting(box, self._every_input)
            rate = bounds.motion(box, inputs, bounds.enclosure.disturbances)[i]
            return fastest - outward * rate[face.side] if is_finite([rate]) else -math.inf

        space = replace(bounds.space, box=bounds.enclosure.floored(box))
        return cover(margin, space, self._limit, _SPLITS) is None
