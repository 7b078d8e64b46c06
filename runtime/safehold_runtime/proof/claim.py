"""What is to be proved, and the bounds over a box that every argument needs."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import sympy as sp

from safehold_runtime.cbf import conditions, qp
from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.cbf.hold import Hold
from safehold_runtime.cbf.qp import Vector
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.codegen.python import Binder, Function, compile_python
from safehold_runtime.errors import ModelError
from safehold_runtime.filter.python_kernel import binder
from safehold_runtime.model.class_k import LEVEL
from safehold_runtime.model.expressions import evaluate, parts_of
from safehold_runtime.model.model import Model
from safehold_runtime.model.values import Values
from safehold_runtime.proof.boxes import Space, largest
from safehold_runtime.proof.scales import state_scales
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.scenario import Scenario

_NO_FALL = 1e-8
"""Tolerances per second: a tenth of one over the longest run."""
FAR = 1e15
"""Where an open side of the region ends."""
MOST_DESIRED = 1e100
"""The largest desired input that a proof bounds. The filter scales a larger one down."""
BAD_TARGET = f"the desired input may be undefined, or beyond {MOST_DESIRED:g}; check `nominal`"


@dataclass(frozen=True)
class Claim:
    """From any safe state, no barrier falls past its depth while the state is in `region`."""

    model: Model
    values: Values
    settings: Settings
    mode: str
    desired: Vector | None
    """A constant desired input."""
    any_desired: bool
    """Whether the desired input comes from code that cannot be bounded.

    It may then be NaN, for which the filter takes the fallback as its target: one more input.
    """
    periodic: bool
    region: Box
    tolerances: Vector
    """For each barrier."""
    violation: float = 0.0
    """How far below zero every barrier is allowed to be, where that is more than its depth."""

    @classmethod
    def of(cls, scenario: Scenario, any_desired: bool = False) -> "Claim":
        keys, model = scenario.keys, scenario.model
        desired = None if any_desired else keys.filter.desired
        is_opaque = any_desired or bool(keys.controller) or not (desired or _nominal(model))
        periodic = keys.sampling.kind == "periodic"
        given = scenario.values, scenario.settings, keys.filter.mode
        tolerances = tuple(scenario.tolerances[name] for name in model.barriers)
        return cls(model, *given, desired, is_opaque, periodic, scenario.values.region, tolerances)

    @property
    def depths(self) -> Vector:
        """For each barrier. Half of the tolerance is left for the filter's rounding."""
        return [max(tolerance / 2, self.violation) for tolerance in self.tolerances]

    @property
    def start_up_time(self) -> float:
        """For how long the fallback may act before the first input does."""
        s = self.settings
        return s.delay + s.jitter + s.drops * s.period

    def changed(self, **settings: object) -> "Claim":
        return replace(self, settings=replace(self.settings, **settings))  # type: ignore[arg-type]

    @property
    def certain(self) -> "Claim":
        """This claim with no delay and no noise."""
        return self.changed(delay=0.0, noise=(0.0,) * len(self.model.states))


class Bounds:
    """One claim's model, over boxes. Raises ModelError, by name, for what cannot be bounded."""

    def __init__(self, claim: Claim, timing: Settings | None = None) -> None:
        """`timing` is for `hold`; without it the enclosures are prepared for one plain period."""
        model, values, s = claim.model, claim.values, claim.settings
        self.claim = claim
        self.constants = list(values.parameters.values()), s
        functions = binder(model, "hold")(*self.constants)
        timing = timing or replace(s, delay=0.0)
        self.hold = Hold(model, functions, values, timing)
        self.enclosure, self.motion = self.hold.enclosure, functions.motion
        lower, upper = zip(*values.limits, strict=True)
        self.limits = qp.Limits(lower, upper, values.fallback)
        self.barrier_depths = [_depth(claim, level) for level in conditions.lower_levels(model)]
        """For each barrier, and then each lower level."""
        self.depths = [_depth(claim, level) for level in conditions.levels(model)]
        """For each level."""
        strict = replace(claim, violation=0.0)
        self.no_fall = [
            2 * _NO_FALL * min(_depth(strict, level), _depth(strict, replace(level, order=0)))
            for level in conditions.levels(model)
        ]
        """For each level, a rate of fall so slow that it is the outward rounding of zero."""
        self.region: Box = [
            (max(lo, floor, min(-FAR, hi)), min(hi, max(FAR, lo)))
            for (lo, hi), floor in zip(claim.region, values.floors, strict=True)
        ]
        nominal = _nominal(model)
        self._nominal = nominal(*self.constants).nominal if nominal else None

    @cached_property
    def space(self) -> Space:
        model, values = self.claim.model, self.claim.values
        used = [*model.dynamics.values(), *model.barriers.values(), *model.nominal.values()]
        axes = [i for i, x in enumerate(model.dynamics) if any(x in e.free_symbols for e in used)]
        return Space(self.region, axes, state_scales(values, self.hold.heights, self.motion))

    def safe_levels(self, box: Box) -> Box | None:
        """The levels over `box`, or None if it certainly has no safe state."""
        levels, barriers = self.hold.heights(box)
        pairs = zip([*levels, *barriers], [*self.depths, *self.barrier_depths], strict=True)
        return None if any(hi < -depth for (_, hi), depth in pairs) else levels

    def answers(self, box: Box) -> Box | None:
        """What the filter may return for a sample taken in `box`, if its limits can be bettered."""
        return None

    def every_input(self, limit: TimeLimit) -> Box:
        """All that the filter returns in the safe part of the region, and the fallback."""

        def extreme(j: int, side: int) -> float:
            sign = 2 * side - 1

            def bound(box: Box) -> float:
                if self.safe_levels(box) is None:
                    return -math.inf
                inputs = self.answers(box)
                return sign * inputs[j][side] if inputs else math.inf

            side_limit = self.enclosure.allowed[j][side]
            if math.isfinite(side_limit):
                return side_limit
            return sign * max(largest(bound, self.space, limit, 40), sign * fallback[j])

        fallback = self.limits.fallback
        return [(extreme(j, 0), extreme(j, 1)) for j in range(len(fallback))]

    def acting(self, box: Box, every_input: Box) -> Box:
        """The inputs that may be acting when the state is in `box`. They answer samples near it."""
        s, inputs, past = self.claim.settings, every_input, self.region
        if not self.claim.periodic:  # An input may be of any age.
            return inputs
        for ages in (3, 2, 1):
            span = ages * (s.delay + s.longest_hold) * (1 + 8 * iv.ROUNDOFF)
            rate = self.motion(past, inputs, self.enclosure.disturbances)
            if not is_finite(rate):
                break
            moves = (iv.scale(span, iv.hull(r, (0.0, 0.0))) for r in rate)
            past = _shared(past, list(map(iv.sub, box, moves)))
            if (found := self.answers(past)) and is_finite(found):
                if self.claim.start_up_time:
                    found = list(map(iv.hull, found, map(iv.near, self.limits.fallback)))
                inputs = _shared(inputs, found)
        return inputs

    def measured(self, box: Box) -> Box:
        """What the sensors may report of a state in `box`."""
        noise = self.claim.settings.noise
        return [iv.add(x, (-n, n)) if n else x for x, n in zip(box, noise, strict=True)]

    def target(self, measured: Box) -> Box | None:
        """The desired input. None if it may be undefined, or too large."""
        if self.claim.desired is not None:
            target: Box = list(map(iv.point, self.claim.desired))
        elif self.claim.any_desired or not self._nominal:
            return [(-math.inf, math.inf)] * len(self.limits.lower)
        else:
            target = self._nominal(measured)
        return target if all(size(u) <= MOST_DESIRED for u in target) else None

    @property
    def infeasible(self) -> str:
        """The reason, and what to try, where the filter's QP may have no solution."""
        steps = ["lower alpha"] * (max(self.claim.model.relative_degree.values()) > 1)
        steps += ["sample faster"] * (self.claim.mode == "hold")
        steps += ["raise epsilon"] * (self.claim.mode == "adjusted")
        advice = ", ".join([*steps, "widen the input limits"])
        return (
            f"the filter may have no feasible input; {advice} or add a barrier that keeps the "
            "state away from there"
        )

    def falls(self, box: Box, inputs: Box) -> list[float] | None:
        """The least rate of each level over `box`, floors included."""
        if (slopes := self.hold.slopes(box, inputs)) is None:
            return None
        return [min(s.least for s in slopes if s.level == i) for i in range(len(self.depths))]

    def witness(
        self, gains: Sequence[Vector], bounds: Vector, near: Vector, limits: qp.Limits | None = None
    ) -> Vector | None:
        """An input within limits with gain . u >= bound in every row, checked with intervals."""
        if not all(map(math.isfinite, [*bounds, *(g for gain in gains for g in gain)])):
            return None
        project = qp.closed_form if len(near) == 1 else qp.by_quadprog
        if (u := project(gains, bounds, limits := limits or self.limits, near)) is None:
            return None
        # The answer lies on a row, where rounding decides. So ask again, for a little more.
        size = max(map(abs, u)) + self.limits.small
        firmer = [
            b + 1e-10 * (abs(b) + size * sum(map(abs, gain)))
            for gain, b in zip(gains, bounds, strict=True)
        ]
        if (u := project(gains, firmer, limits, u)) is None:
            return None
        at = list(map(iv.point, u))
        rows = zip(gains, bounds, strict=True)
        return u if all(dot(map(iv.point, g), at)[0] >= b or not any(g) for g, b in rows) else None


def _depth(claim: Claim, level: conditions.Level) -> float:
    """psi stays above -depth while psi' + alpha(psi) stays above alpha(-depth)."""
    model, known = (
        claim.model,
        {**claim.values.parameters, conditions.ALPHA.name: claim.settings.alpha},
    )
    depth = claim.depths[list(model.barriers).index(level.barrier)]
    for _ in range(level.order):
        decay = conditions.alpha(model, level.barrier, LEVEL)
        depth = -evaluate(decay, {**known, LEVEL.name: -depth})
    return depth


def dot(a: Iterable[iv.Interval], b: Iterable[iv.Interval]) -> iv.Interval:
    total = (0.0, 0.0)
    for x, y in zip(a, b, strict=True):
        if x != (0.0, 0.0):
            total = iv.add(total, iv.mul(x, y))
    return total


def size(a: iv.Interval) -> float:
    return iv.fabs(a)[1]


def is_finite(box: Iterable[iv.Interval]) -> bool:
    return sum(map(iv.nan_if_unbounded, box)) == 0


def _shared(a: Box, b: Box) -> Box:
    return [(max(x[0], y[0]), min(x[1], y[1])) for x, y in zip(a, b, strict=True)]


@lru_cache(maxsize=64)
def _nominal(model: Model) -> Binder | None:
    """None if it is to be taken as any input: a branch of it may have no bound over a box."""
    if any(isinstance(part, sp.Piecewise | sp.atan2) for part in parts_of(*model.nominal.values())):
        return None
    results = {"u": list(model.nominal.values())}
    try:
        function = Function({"x": list(model.dynamics)}, results, over_intervals=True)
        return compile_python(model, {"nominal": function})
    except ModelError:
        return None
