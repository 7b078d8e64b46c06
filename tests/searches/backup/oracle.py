"""The judge of every run: a model's equations straight from SymPy, under SciPy's integration."""

import math
import warnings
from functools import cache
from itertools import product

import numpy as np
import sympy as sp
from scipy.integrate import ODEintWarning, odeint


class Plant:
    def __init__(self, model):
        values, x = model.values(), list(model.dynamics)
        known = {sp.Symbol(k, real=True): value for k, value in model.parameters.items()}
        arguments = [x, list(model.inputs), list(model.disturbances)]

        def function(arguments, exprs, library):
            return sp.lambdify(arguments, [e.xreplace(known) for e in exprs], library)

        self.rates = function(arguments, model.dynamics.values(), "math")
        self.rooms = function(arguments, model.constraints.values(), "math")
        self._barriers = function([x], model.barriers.values(), "numpy")
        self.floors, self.fallback = np.array(values.floors), np.array(values.fallback)
        self._has_floors = self.floors.max() > -math.inf
        self.corners = list(product(*values.disturbances))
        self.pushes = list(product(*np.clip(values.limits, -50_000, 50_000).tolist()))
        self.region = np.where(np.isfinite(values.region), values.region, [0.0, 60.0])

    def height(self, states):
        """The least barrier at a state, or over rows of them."""
        return float(np.min(self._barriers(np.transpose(states))))

    def path(self, x, u, d, span):
        """States at even times, as rows. A motion that blows up ends in infinity."""

        def rates(x, t):
            found = self.rates(x.tolist(), u, d)
            if not self._has_floors:
                return found
            return np.where(x <= self.floors, np.maximum(found, 0), found)

        with (
            warnings.catch_warnings(action="error", category=ODEintWarning),
            np.errstate(all="ignore"),
        ):
            try:
                found = odeint(rates, x, np.linspace(0, span, 5), rtol=1e-11, atol=1e-12)
            except (ODEintWarning, ArithmeticError, ValueError):
                found = self._in_small_steps(lambda x: np.array(self.rates(x, u, d)), x, span)
        return np.maximum(found, self.floors)

    def _in_small_steps(self, rates, x, span):
        """Where a state meets its floor, LSODA can stall."""
        rows, step = [np.array(x, float)], span / 400
        try:
            for _ in range(400):
                half = np.maximum(rows[-1] + step / 2 * rates(rows[-1]), self.floors)
                rows.append(np.maximum(rows[-1] + step * rates(half), self.floors))
        except (ArithmeticError, ValueError):
            rows.append(np.full(len(x), math.inf))
        return np.array(rows)


@cache
def plant_of(model):
    return Plant(model)
