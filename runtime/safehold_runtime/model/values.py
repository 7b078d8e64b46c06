"""A model's ranges as numbers, and the checks that depend on the parameters' values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from safehold_runtime.errors import ModelError
from safehold_runtime.model.arguments import Range
from safehold_runtime.model.class_k import require_rising
from safehold_runtime.model.declared import require_declared
from safehold_runtime.model.equations import Equations
from safehold_runtime.model.expressions import Expr, Symbol, evaluate


@dataclass(frozen=True)
class Values:
    """For one set of parameters. Tuples are in the model's order."""

    parameters: Mapping[str, float]
    limits: tuple[tuple[float, float], ...]
    fallback: tuple[float, ...]
    disturbances: tuple[tuple[float, float], ...]
    region: tuple[tuple[float, float], ...]
    floors: tuple[float, ...]
    weights: tuple[float, ...]
    """In the QP's cost: of each input, and then of each objective's slack."""


def values_of(model: Equations, parameters: Mapping[str, float]) -> Values:
    weights = {f"the weight of {u.name!r}": model.weights.get(u, sp.S.One) for u in model.inputs}
    weights |= {
        f"the penalty of objective {name!r}": o.penalty for name, o in model.objectives.items()
    }
    values = Values(
        parameters=dict(parameters),
        limits=_numeric(model.inputs, "limits", parameters),
        fallback=tuple(evaluate(expr, parameters) for expr in model.fallback.values()),
        disturbances=_numeric(model.disturbances, "bounds", parameters),
        region=_numeric(model.region, "region", parameters),
        floors=tuple(evaluate(model.floors.get(x, -sp.oo), parameters) for x in model.dynamics),
        weights=tuple(_positive(expr, what, parameters) for what, expr in weights.items()),
    )
    for key, u, (lo, hi) in zip(model.input_names, values.fallback, values.limits, strict=True):
        if not (lo <= u <= hi and math.isfinite(u)):
            raise ModelError(f"the fallback of {key!r}, {u}, is outside its limits {lo, hi}")
        require_declared(key, model.declared, lo, hi, "limits are")
    for d, bounds in zip(model.disturbances, values.disturbances, strict=True):
        if not math.isfinite(bounds[1] - bounds[0]):
            raise ModelError(f"disturbance {d.name!r} needs finite bounds; got {bounds}")
        require_declared(d.name, model.declared, *bounds, "bounds are")
    for key, floor, (lo, hi) in zip(model.states, values.floors, values.region, strict=True):
        if not floor < math.inf:
            raise ModelError(f"the floor of {key!r} is {floor}; expected a finite number")
        require_declared(key, model.declared, max(lo, floor), hi, "region is")
    for key, value in parameters.items():
        require_declared(key, model.declared, value, value, "value is")
    for name, objective in model.objectives.items():
        _positive(objective.rate, f"the rate of objective {name!r}", parameters)
    for alpha, name in {alpha: name for name, alpha in model.alphas.items()}.items():
        require_rising(alpha, parameters, f"the alpha of {name!r}")
    return values


def _positive(expr: Expr, what: str, parameters: Mapping[str, float]) -> float:
    if not 0 < (value := evaluate(expr, parameters)) < math.inf:
        raise ModelError(f"{what} is {value:g}; expected a finite number above 0")
    return value


def _numeric(
    ranges: Mapping[Symbol, Range], what: str, parameters: Mapping[str, float]
) -> tuple[tuple[float, float], ...]:
    pairs = tuple(
        (evaluate(lo, parameters), evaluate(hi, parameters)) for lo, hi in ranges.values()
    )
    for (symbol, sides), pair in zip(ranges.items(), pairs, strict=True):
        if not pair[0] <= pair[1] or any(
            math.isinf(number) and not side.is_infinite
            for side, number in zip(sides, pair, strict=True)
        ):
            raise ModelError(f"the {what} of {symbol.name!r} must be in order; got {pair}")
    return pairs
