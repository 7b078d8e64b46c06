"""The arguments for mode `hold`, whose safety rows make a hold safe whenever they are met.

Those are the rows without alpha's pace: they only keep each level above zero. A candidate whose
test shows as much counts as meeting them. The filter prefers an input that meets them to any that
does not, and before it gives up it tries every fixed box. `Feasible` shows that the safety rows of
some fixed box can always be met. `Saturating` is for delay and noise under which they cannot: it
shows that the filter then applies the fallback, and that the safe set is forward invariant under
that.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from safehold_runtime.cbf import conditions
from safehold_runtime.cbf.reference import qp
from safehold_runtime.cbf.reference.enclosure import Box
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.codegen.functions import compile_python
from safehold_runtime.codegen.python import Binder
from safehold_runtime.filter.source import rows_function
from safehold_runtime.model.definition.model import Model
from safehold_runtime.proof.claim import FAR, Bounds, Claim, is_finite, size
from safehold_runtime.proof.solution import every_version

Rows = tuple[Sequence[Vector], Vector]
"""These are the rows' gains, and their bounds."""
_STRAY = 1e-6
"""How far rounding may leave a saturated input from its limit, relative to the limits."""


class Feasible(Bounds):
    def __init__(self, claim: Claim) -> None:
        super().__init__(claim, claim.settings)
        model, s = claim.model, claim.settings
        self._lacks_limits = bool(s.delay or s.jitter) and not self.enclosure.is_limited
        self._hard = _hard_rows(model)(*self.constants).rows if _has_hard_rows(model) else None
        fallback = self.limits.fallback
        sides = (zip(*own, strict=True) for own in self.hold.boxes.fixed())
        fixed = [qp.Limits(lower, upper, fallback) for lower, upper in sides]
        # A single input needs no solver, and often passes a large box at once.
        self._fixed = sorted(enumerate(fixed), key=lambda pair: pair[1].lower != pair[1].upper)

    def explain(self, box: Box) -> str:
        if self._lacks_limits:
            return "with delay or jitter, a proof for mode `hold` needs limits on every input"
        if self.constraint_rows(box) is None:
            return "a constraint or an objective may be undefined, or has too many uncertain gains"
        start = self.steps.arrive_from(box)
        if trouble := self.undefined(start or box):
            return trouble
        found = [self.steps.safety_rows(start, k) for k, _ in self._fixed] if start else []
        if not any(found):
            return "the motion over one hold cannot be bounded"
        hard = self._hard(self.measured(box))[0] if self._hard else ()
        gains = [gain for rows in found if rows for gain in rows[0]]
        return self.infeasible([*gains, *(list(map(size, gain)) for gain in hard)])

    def margin(self, box: Box) -> float:
        """This is negative unless a fixed box's safety rows can be met for any sample in `box`."""
        if self.safe_levels(box) is None:
            return math.inf
        if self._lacks_limits or (hard := self.constraint_rows(box)) is None:
            return -math.inf
        if (start := self.steps.arrive_from(box)) is None:
            return -math.inf
        nearest = -math.inf
        for k, own in self._fixed:
            rows = self.steps.safety_rows(start, k)
            if rows and (nearest := max(nearest, self._spare(rows, hard, own))) >= 0:
                break
        return nearest

    def constraint_rows(self, box: Box) -> Rows | None:
        """Give rows that imply the constraints at any measurement.

        An objective's row is left out, since its slack can meet it, unless that slack is `faint`.
        """
        if not self._hard:
            return (), ()
        gains, bounds, _ = self._hard(self.measured(box))
        if not (is_finite(bounds) and all(map(is_finite, gains))):
            return None
        inputs = len(self.limits.lower)
        kept = [i for i, gain in enumerate(gains) if not self._has_slack(gain, inputs)]
        return every_version([gains[i][:inputs] for i in kept], [bounds[i] for i in kept])

    def _has_slack(self, gain: Box, inputs: int) -> bool:
        faint = self.faint(list(map(size, gain)))
        return any(gain[j][0] and j not in faint for j in range(inputs, len(gain)))

    def _spare(self, rows: Rows, hard: Rows, own: qp.Limits) -> float:
        """This is negative unless one input from `own` meets all of these rows."""
        gains, bounds = [*rows[0], *hard[0]], [*rows[1], *hard[1]]
        least = min(qp.best(gain, own) - bound for gain, bound in zip(gains, bounds, strict=True))
        if not least >= 0 or own.lower == own.upper:
            return least
        return least if self.witness(gains, bounds, own.fallback, own) else -1e-100


class Saturating(Bounds):
    """Where the fallback is the limit that is best for every row at every state, the filter either
    meets its safety rows or applies that fallback. So it is enough that under the fallback no level
    falls once it has reached zero. No delay or noise enters into that.
    """

    @property
    def applies(self) -> bool:
        model = self.claim.model
        if _has_hard_rows(model) or not self.enclosure.is_limited:
            return False
        # The filter judges its fallback at its own estimate, which may be far outside the region.
        anywhere = [(max(floor, -FAR * FAR), FAR * FAR) for floor in self.claim.values.floors]
        slopes = self.hold.slopes(self.enclosure.floored(anywhere), self.enclosure.allowed)
        if slopes is None or len(slopes) != len(conditions.hold_rates(model)):
            return False
        return all(
            (lo, hi) == (0.0, 0.0) or (hi < 0 and u == lower) or (lo > 0 and u == upper)
            for slope in slopes
            for (lo, hi), lower, upper, u in zip(slope.gain, *self.limits, strict=True)
        )

    def margin(self, box: Box) -> float:
        """The least rate, under the fallback, of a level that may be zero in `box`."""
        if (levels := self.safe_levels(box)) is None:
            return math.inf
        strays = [(u, _STRAY * max(-lo, hi)) for lo, hi, u in zip(*self.limits, strict=True)]
        rates = self.least_rates(box, [(u - stray, u + stray) for u, stray in strays])
        if rates is None or not is_finite(levels):
            return -math.inf
        at_zero = (rates[i] + self.no_fall[i] for i, (lo, _) in enumerate(levels) if lo <= 0)
        return min(at_zero, default=math.inf)


def _has_hard_rows(model: Model) -> bool:
    return bool(model.constraints or model.objectives)


@lru_cache(maxsize=64)
def _hard_rows(model: Model) -> Binder:
    function = replace(rows_function(model, "off"), over_intervals=True)
    return compile_python(model, {"rows": function})
