"""The filter on generated Python. It has the methods of `kernel.Kernel`."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain
from math import inf, isfinite, nan
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numpy import empty, ndarray
from numpy.typing import NDArray

from safehold_runtime.cbf.reference import interval as iv
from safehold_runtime.cbf.reference import qp
from safehold_runtime.cbf.reference.enclosure import Box
from safehold_runtime.cbf.reference.hold import Answer, Hold
from safehold_runtime.cbf.reference.hold_rows import HoldLayout
from safehold_runtime.cbf.reference.memory import Memory, Snapshot
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.codegen.python import UNDEFINED, Binder
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.explanation import Working
from safehold_runtime.filter.step_doc import STEP_DOC
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.status import Status

_OK, _INVALID = Status.OK, Status.INVALID


class PythonCode(NamedTuple):
    """A model's generated functions for one mode, and what their results stand for."""

    bind: Binder
    owners: list[str]
    """The barrier, constraint or objective that owns each row at a sample."""
    hard: int
    """How many of those rows are never eased."""
    hold: HoldLayout | None


class PythonKernel:
    def __init__(
        self,
        model: CompiledModel,
        mode: str,
        code: PythonCode,
        to_floats: Callable[[Any, bool], list[float]],
        *,
        by_quadprog: bool,
    ) -> None:
        self._model, self._to_floats = model, to_floats
        self._states = len(model.states)
        self._code = code
        self._in_closed_form = not by_quadprog and len(model.input_names + model.objectives) == 1
        self._hard = code.hard
        self._slacks = (0.0,) * len(model.objectives)
        self._memory = Memory()
        self._hold: Hold | None = None
        is_scalar = mode != "hold" and self._in_closed_form
        self.step = self._scalar_step if is_scalar else self._any_step

    def configure(self, parameters: Vector, chosen: Settings) -> bool:
        model = self._model
        values = model.values(dict(zip(model.parameters, parameters, strict=True)))
        try:
            functions = self._code.bind(parameters, chosen)
        except UNDEFINED:
            return False
        open_sides = [(-inf, inf)] * len(self._slacks)
        lower, upper = zip(*values.limits, *open_sides, strict=True)
        self._fallback, self._settings = values.fallback, chosen
        self._limits = qp.Limits(lower, upper, (*values.fallback, *self._slacks))
        cost = qp.Cost(
            values.weights, len(model.input_names), self._limits.small, self._limits.largest
        )
        self._project: qp.Projection = partial(qp.by_quadprog, cost=cost)
        if self._in_closed_form:
            self._project = qp.closed_form
        self._barriers, self._rows = functions.barriers, functions.rows
        self._period, self._nominal = chosen.period, functions.nominal
        if self._code.hold:
            self._hold = Hold(self._code.hold, functions, values, chosen, self._memory)
            self._memory.reconfigure(chosen, self._hold.enclosure.allowed)
        else:
            self._range = values.limits[0]
            self._scalar = vars(functions).get("scalar", functions.rows)
        return True

    def _scalar_step(self, state: Any, desired: Any = None) -> tuple[Floats, Status]:
        # `qp.closed_form` written out for arrays and an OK result, since calls cost the most.
        if type(state) is not ndarray or not (desired is None or type(desired) is ndarray):
            return self._any_step(state, desired)
        try:
            x = state.tolist()
            u, push, rows = self._scalar(x)
            if desired is not None:
                (u,) = desired.tolist()
            lo, hi = self._range
            total = sum(x, u)
            for gain, bound in rows:
                total += gain + bound
                edge = bound / gain
                if gain > 0:
                    lo = edge if edge > lo else lo
                elif edge < hi:
                    hi = edge
            u = (lo if u < lo else hi if u > hi else u) + push
            if lo <= hi and isfinite(total + u) and len(x) == self._states:
                found = empty(1)
                found[0] = u
                return found, _OK
        except (AttributeError, TypeError, *UNDEFINED):
            pass
        return self._any_step(state, desired)

    def _any_step(self, state: Any, desired: Any = None) -> tuple[Floats, Status]:
        target = None if desired is None else self._to_floats(desired, False)
        u, status, _ = self.decide(self._to_floats(state, True), target, self._period)
        self.keep(u)
        return np.array(u), status

    _scalar_step.__doc__ = _any_step.__doc__ = STEP_DOC

    def decide(
        self, x: Vector, target: Vector | None, period: float
    ) -> tuple[Vector, Status, Vector]:
        if target is None:
            try:
                target = self._nominal(x)
            except UNDEFINED:
                target = (nan,) * len(self._fallback)
        try:
            if _all_finite(*x):
                u, status = self._filtered(x, self._usable(target), period)
                if status != _INVALID:
                    return u[: len(target)], status if _all_finite(*target) else _INVALID, target
        except UNDEFINED:
            pass
        return self._fallback, _INVALID, target

    def working(self, x: Vector, target: Vector) -> Working:
        """How `decide` comes to its answer for one period."""
        model, fallback, target = self._model, self._limits.fallback, self._usable(target)
        undefined = "the model is undefined at this state, so the fallback applies"
        heights: Vector = [nan] * len(model.barriers)
        try:
            heights = self._barriers(x)
            if not _all_finite(*x) or self._filtered(x, target, self._period)[1] == _INVALID:
                return Working(heights, fallback, trouble=undefined)
        except UNDEFINED:
            return Working(heights, fallback, trouble=undefined)
        rows = self._sample_rows(x)[0] or []
        named = [(owner, *row[:2]) for owner, row in zip(self._code.owners, rows, strict=True)]
        if not (self._hold and (layout := self._code.hold)):
            return Working(heights, self._solve(rows, target)[0], named)
        answer = self._hold.filtered(x, target, self._period, rows, self._project)
        if found := answer.rows:
            owners = (layout.levels[level][0] for level in found.levels)
            pairs = zip(owners, found.rows, strict=True)
            named += [(name, (*row.gain, *self._slacks), row.bound) for name, row in pairs]
        free = self._solve(rows, target)[0]
        levels = self._hold.objections(x, free, self._period)
        objectors = [layout.levels[level][0] for level in levels]
        return Working(heights, answer.u, named, _trouble(layout, answer), free, objectors)

    def _usable(self, target: Vector) -> Vector:
        """The QP's target. The fallback stands in for a desired input that is not finite."""
        if not _all_finite(*target):
            return self._limits.fallback
        return qp.within_reach((*target, *self._slacks))

    def _sample_rows(self, x: Vector) -> tuple[list[qp.Row] | None, Vector]:
        """The rows, or None if they are undefined; and what is added to their solution."""
        gains, bounds, push = self._rows(x)
        is_defined = _all_finite(*bounds, *chain.from_iterable(gains))
        return list(map(qp.Row, gains, bounds, bounds)) if is_defined else None, push

    def _filtered(self, x: Vector, target: Vector, period: float) -> tuple[Vector, Status]:
        rows, push = self._sample_rows(x)
        if rows is None:
            return target, _INVALID
        if self._hold:
            answer = self._hold.filtered(x, target, period, rows, self._project)
            return answer.u, answer.status
        u, fit = self._solve(rows, target)
        u = tuple(map(add, u, push)) if push else u
        status = _OK if fit == qp.Fit.MET else Status.INFEASIBLE
        return u, status if _all_finite(*u) else _INVALID

    def _solve(self, rows: list[qp.Row], target: Vector) -> tuple[Vector, qp.Fit]:
        return qp.solve(self._project, rows, self._hard, self._limits, target)

    def decide_many(
        self, states: Floats, desired: Floats | None, inputs: Floats, statuses: NDArray[np.int8]
    ) -> None:
        for i, state in enumerate(states):
            target = None if desired is None else desired[i].tolist()
            inputs[i], statuses[i], _ = self.decide(state.tolist(), target, self._period)

    def keep(self, u: Vector) -> None:
        if self._hold:
            self._memory.keep(list(map(self._hold.enclosure.widened, u)))

    def include_in_flight(self, u: Vector) -> None:
        if self._hold:
            self._memory.include_in_flight(list(map(self._hold.enclosure.widened, u)))

    def reset(self, held: Any) -> None:
        known = self._fallback if held is None else self._to_floats(held, False)
        if self._hold:
            enclosure = self._hold.enclosure
            inputs = [
                pair if held is None and iv.nan_if_unbounded(pair) == 0 else enclosure.widened(u)
                for u, pair in zip(known, enclosure.allowed, strict=True)
            ]
            self._memory.reset(inputs)

    def snapshot(self) -> Snapshot:
        return self._memory.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self._memory.restore(snapshot)

    def keeps(self, x: Vector, u: Vector, period: float, depths: Mapping[str, float]) -> bool:
        """Mode `hold` only: whether `u` keeps each barrier's levels above minus its depth."""
        layout = self._code.hold
        assert self._hold and layout
        span = self._settings.longest_hold_for(period)
        levels = (*layout.levels, *layout.lower_levels)
        ways = (
            partial(self._hold.lowest, from_region=False),
            partial(self._hold.lowest, from_region=True),
            self._hold.lowest_by_test,
        )
        return any(
            all(low >= -depths[name] for low, (name, _) in zip(lows, levels, strict=True))
            for lowest in ways
            if (lows := lowest(x, u, span))
        )

    def arrive(self, state: Vector) -> Box | None:
        assert self._hold
        return self._hold.arrive(state)

    def trigger(self, state: Vector, u: Vector, span: float, c: float) -> float:
        assert self._hold
        return self._hold.trigger(state, u, span, c)


def _trouble(layout: HoldLayout, answer: Answer) -> str:
    """Why the answer of `hold` is not OK, if that is not that its rows cannot be met."""
    levels, barriers = answer.unsure
    lower = [layout.lower_levels[i] for i in barriers]
    closing = [*(layout.levels[i] for i in levels), *lower]
    if not answer.rows:
        return "the motion over the hold cannot be bounded: sample faster, or limit the input"
    if names := [name for name, order in lower if not order]:
        return f"{', '.join(names)} may be below zero when this input starts to act"
    if names := list(dict.fromkeys(name for name, _ in closing)):
        return f"{', '.join(names)} may be too near, or closing too fast for its alpha"
    return "under the new timing, the last input may act for too long" * answer.leaves_gap


def _all_finite(*values: float) -> bool:
    return isfinite(sum(values)) or all(map(isfinite, values))  # The sum alone may overflow.
