"""What `safehold models` says of a model, as plain data."""

from typing import Any

from safehold_runtime.model.expressions import written
from safehold_runtime.model.loading import BUILT_IN, load_model
from safehold_runtime.model.model import Model


def model_facts(reference: str | None = None) -> list[dict[str, Any]]:
    """Of the model that is named, or else of each built-in."""
    return [_facts(load_model(each)) for each in ([reference] if reference else BUILT_IN)]


def _facts(model: Model) -> dict[str, Any]:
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
