"""What `safehold models` says of a model, as plain data."""

from typing import Any

import sympy as sp

from safehold_runtime.model.loading import BUILT_IN, load_model
from safehold_runtime.model.model import Model


def model_facts(reference: str | None = None) -> list[dict[str, Any]]:
    """Of the model that is named, or else of each built-in."""
    return [_facts(load_model(each)) for each in ([reference] if reference else BUILT_IN)]


def _facts(model: Model) -> dict[str, Any]:
    def written(expr: sp.Expr) -> str:
        """A model keeps 1.8 as the exact 9/5."""
        decimals = {q: sp.Float(q) for q in expr.atoms(sp.Rational) if q.q > 2}
        with sp.evaluate(False):
            return str(sp.sstr(expr.xreplace(decimals), full_prec=False))

    values = model.values()
    return {
        "name": model.name,
        "states": list(model.states),
        "inputs": dict(zip(model.input_names, values.limits, strict=True)),
        "disturbances": dict(zip(map(str, model.disturbances), values.disturbances, strict=True)),
        "region": dict(zip(model.states, values.region, strict=True)),
        "dynamics": {str(x): written(rate) for x, rate in model.dynamics.items()},
        "barriers": {name: written(h) for name, h in model.barriers.items()},
        "relative_degree": dict(model.relative_degree),
        "nominal": {str(u): written(expr) for u, expr in model.nominal.items()},
        "parameters": dict(model.parameters),
        "units": dict(model.units),
    }
