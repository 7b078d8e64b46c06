"""The boxes of inputs that mode `hold` tries. csrc/hold/boxes.c is the twin.

Their choice never changes what `OK` means. A slow plant's boxes are a share of its limits. A *fast*
plant has limits that can take a state far in one hold, so they say little of what size of input is
safe: its boxes are sized by the input itself, as they are where there is no limit.
"""

import math

from safehold_runtime.cbf.reference import interval as iv
from safehold_runtime.cbf.reference.enclosure import Box, Enclosure
from safehold_runtime.cbf.reference.qp import Limits, Vector

BOX_SHARE = 1 / 32
"""A small box reaches this share of the limits each way."""
JITTER_SHARE = 1 / 6
"""The margin for jitter moves the answer further from the usual QP's, so the first box then reaches
this share. That is only for a slow plant with one input, which loses little by it."""
SCALES = 8
"""There are this many scales of the working limits, each a quarter as wide as the last."""


class Boxes:
    def __init__(self, enclosure: Enclosure, limits: Limits, anchor: Vector, jitter: float) -> None:
        self._enclosure, self._limits, self._anchor = enclosure, limits, anchor
        self.is_fast = enclosure.is_limited and not enclosure.is_slow
        is_lone = len(anchor) == 1 and enclosure.is_limited
        self.widest_share = JITTER_SHARE if is_lone and jitter else BOX_SHARE
        """The first box reaches no further, even if the twins differ on whether it `is_fast`."""
        self.first_share = self.widest_share if enclosure.is_slow else BOX_SHARE

    def around(self, guess: Vector, share: float, moved: Vector = ()) -> tuple[Box, Box]:
        """The box to try, and how far beyond it its rows are trusted to aim."""
        own, trusted, enclosure = [], [], self._enclosure
        for j, (lo, hi) in enumerate(enclosure.limits):
            u, (down, up), is_limited = guess[j], enclosure.working[j], hi - lo < math.inf
            least = math.inf if enclosure.is_slow else max(abs(u) / 16, (up - down) / 8192)
            least = min(least, (up - down) * share) if is_limited else least
            half = max(least, moved[j] / 4) if moved else least
            far = math.inf if is_limited else 64 * half
            own.append((max(u - half, lo), min(u + half, hi)))
            trusted.append((max(u - far, lo), min(u + far, hi)))
        return own, trusted

    def points_back(self, guess: Vector, aim: Vector) -> bool:
        """Whether `aim` is over three quarters of the way from `guess` to the anchor."""
        along = 0.0
        for j, (lo, hi) in enumerate(self._enclosure.working):
            if lo < hi:
                away = (guess[j] - self._anchor[j]) / (hi - lo)
                along += away * ((aim[j] - self._anchor[j]) / (hi - lo) - away / 4)
        return along < 0

    def fixed(self) -> list[Box]:
        """List the boxes that do not depend on the state, so that a proof can count on them.

        They are the working limits, their other scales if they are not real limits, the anchor
        alone, and for one input each end alone.
        """
        working = self._enclosure.working
        scales = range(1, 1 if self._enclosure.is_limited else SCALES)
        narrower = [self._scaled(0.25**k) for k in scales]
        ends = [[iv.point(end)] for end in working[0] if len(working) == 1]
        return [working, *narrower, self._scaled(0.0), *ends]

    def _scaled(self, scale: float) -> Box:
        sides = zip(self._enclosure.working, self._limits.clip(self._anchor), strict=True)
        return [(c + scale * (lo - c), c + scale * (hi - c)) for (lo, hi), c in sides]
