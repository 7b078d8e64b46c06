"""The filter on generated Python. It has the methods of `kernel.Kernel`."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import isfinite, nan
from operator import add
from typing import Any

import numpy as np
import sympy as sp
from numpy import empty
from numpy.typing import NDArray

from safehold_runtime import limits
from safehold_runtime.cbf import conditions, qp
from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.cbf.hold import Hold
from safehold_runtime.cbf.qp import Vector
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.codegen.python import UNDEFINED, Binder, Function, compile_python
from safehold_runtime.filter.kernel import Floats
from safehold_runtime.filter.source import filter_functions
from safehold_runtime.model.model import Model
from safehold_runtime.status import Status

_OK, _INVALID = Status.OK, Status.INVALID


@lru_cache(maxsize=64)
def binder(model: Model, mode: str) -> Binder:
    functions = filter_functions(model, mode)
    if mode != "hold" and len(model.inputs) == 1:  # All that `_scalar_step` needs, in one call.
        nominal, rows = functions["nominal"], functions["rows"].results
        pairs = [(gain, bound) for (gain,), bound in zip(rows["gain"], rows["bound"], strict=True)]
        push = rows["push"] or [sp.S.Zero]
        results = {"all": [*nominal.results["u"], *push, pairs]}
        functions["scalar"] = Function(nominal.arguments, results)
    return compile_python(model, functions)


class PythonKernel:
    def __init__(
        self,
        model: Model,
        mode: str,
        to_floats: Callable[[Any, bool], list[float]],
        *,
        by_quadprog: bool,
    ) -> None:
        self._model, self._mode, self._to_floats = model, mode, to_floats
        self._states = len(model.states)
        self._bind = binder(model, mode)
        self._project = qp.by_quadprog if by_quadprog or len(model.inputs) > 1 else qp.closed_form
        self._sent: deque[Box] = deque(maxlen=limits.IN_FLIGHT)
        self._hold: Hold | None = None
        is_scalar = mode != "hold" and self._project is qp.closed_form
        self.step = self._scalar_step if is_scalar else self._any_step

    def configure(self, parameters: Vector, chosen: Settings) -> bool:
        model = self._model
        values = model.values(dict(zip(model.parameters, parameters, strict=True)))
        try:
            functions = self._bind(parameters, chosen)
        except UNDEFINED:
            return False
        lower, upper = zip(*values.limits, strict=True)
        self._limits = qp.Limits(lower, upper, values.fallback)
        self._in_flight = chosen.in_flight
        self._period, self._nominal = chosen.period, functions.nominal
        if self._mode == "hold":
            self._hold = Hold(functions, conditions.hold_rates(model), values, chosen, self._sent)
        else:
            self._rows, self._range = functions.rows, values.limits[0]
            self._scalar = vars(functions).get("scalar", functions.rows)
        return True

    def _scalar_step(self, state: Any, desired: Any = None) -> tuple[Floats, Status]:
        """`qp.closed_form` written out for arrays and an OK result, since calls cost the most."""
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

    def decide(
        self, x: Vector, target: Vector | None, period: float
    ) -> tuple[Vector, Status, Vector]:
        try:
            if target is None:
                target = self._nominal(x)
            if _all_finite(*x, *target):
                if self._hold:
                    u, status = self._hold.filtered(x, target, period, self._solve)
                    return u, status, target
                gains, bounds, push = self._rows(x)
                if _all_finite(*bounds, *sum(gains, ())):
                    found, status = self._project(gains, bounds, self._limits, target), _OK
                    if found is None:
                        found, status = self._solve(gains, bounds, bounds, target)
                    if not push:
                        return found, status, target
                    if _all_finite(*(u := tuple(map(add, found, push)))):
                        return u, status, target
        except UNDEFINED:
            pass
        fallback = self._limits.fallback
        return fallback, _INVALID, target or (nan,) * len(fallback)

    def _solve(
        self, gains: Sequence[Vector], bounds: Vector, firm: Vector, target: Vector
    ) -> tuple[Vector, Status]:
        return qp.solve(self._project, gains, bounds, firm, self._limits, target)

    def decide_many(
        self, states: Floats, desired: Floats | None, inputs: Floats, statuses: NDArray[np.int8]
    ) -> None:
        for i, state in enumerate(states):
            target = None if desired is None else desired[i].tolist()
            inputs[i], statuses[i], _ = self.decide(state.tolist(), target, self._period)

    def keep(self, u: Vector) -> None:
        if self._hold:
            self._sent.appendleft(list(map(self._hold.enclosure.widened, u)))

    def include_in_flight(self, u: Vector) -> None:
        if self._hold:
            other = list(map(self._hold.enclosure.widened, u))
            for _ in range(self._in_flight):
                self._sent.append(list(map(iv.hull, self._sent.popleft(), other)))
            self._sent.rotate(self._in_flight)

    def reset(self, held: Any) -> None:
        known = self._limits.fallback if held is None else self._to_floats(held, False)
        if self._hold:
            enclosure = self._hold.enclosure
            inputs = [
                pair if held is None and iv.nan_if_unbounded(pair) == 0 else enclosure.widened(u)
                for u, pair in zip(known, enclosure.allowed, strict=True)
            ]
            self._sent.extend([inputs] * limits.IN_FLIGHT)

    def trigger(self, state: Vector, u: Vector, span: float, c: float) -> float:
        assert self._hold
        return self._hold.trigger(state, u, span, c)


def _all_finite(*values: float) -> bool:
    return isfinite(sum(values)) or all(map(isfinite, values))  # The sum alone may overflow.
