"""A model's equations as plain data, and back."""

from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

from safehold_runtime.model.class_k import applied
from safehold_runtime.model.declared import declaring
from safehold_runtime.model.equations import DECLARING, Equations
from safehold_runtime.model.expressions import from_data, real_symbol, to_data
from safehold_runtime.model.parts import Barrier, Objective
from safehold_runtime.model.region import at_least_zero

FORMATS = (1, 2)
_RANGES = ("inputs", "disturbances", "region")
_EXPRESSIONS = ("dynamics", "barriers", "floors", "fallback", "nominal")
_SINCE_FORMAT_2 = ("alphas", "constraints", "weights", "objectives", "region_inequalities")
"""A model with none of these is written in format 1, which earlier releases read."""


@lru_cache(maxsize=64)
def equations_to_data(model: Equations) -> dict[str, Any]:
    """All of `model` but its scenario defaults, which a stored scenario spells out."""
    tables = {
        field: {str(key): _entry(value) for key, value in getattr(model, field).items()}
        for field in (*_RANGES, *_EXPRESSIONS, *_SINCE_FORMAT_2)
        if getattr(model, field) or field not in _SINCE_FORMAT_2
    }
    return {
        "format": 1 if tables.keys().isdisjoint(_SINCE_FORMAT_2) else 2,
        **{"name": model.name, "parameters": dict(model.parameters), "units": dict(model.units)},
        **tables,
        **({"declared": dict(model.declared)} if model.declared else {}),
    }


def arguments_from_data(data: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {key: data[key] for key in ("name", "parameters", "units")}
    for field in _RANGES:
        found[field] = {key: tuple(map(from_data, pair)) for key, pair in data[field].items()}
    for field in (*_EXPRESSIONS, "alphas", "constraints", "weights", "region_inequalities"):
        table = data.get(field, {}) if field in _SINCE_FORMAT_2 else data[field]
        found[field] = {key: from_data(expr) for key, expr in table.items()}
    objectives = data.get("objectives", {}).items()
    found["objectives"] = {name: Objective(*map(from_data, parts)) for name, parts in objectives}
    for name, alpha in found.pop("alphas").items():
        found["barriers"][name] = Barrier(found["barriers"][name], partial(applied, alpha))
    found["barriers"] = found["barriers"] or None
    box = {real_symbol(key): sides for key, sides in found["region"].items()}
    found["region"] = box | at_least_zero(found.pop("region_inequalities"))
    declared = data.get("declared", {})
    for field in DECLARING:
        found[field] = {declaring(key, declared): value for key, value in found[field].items()}
    return found


def expressions_in(data: Mapping[str, Any]) -> Iterator[Any]:
    for field in (*_RANGES, *_EXPRESSIONS, *_SINCE_FORMAT_2):
        for entry in data.get(field, {}).values():
            yield from entry if field in (*_RANGES, "objectives") else [entry]


def _entry(value: Any) -> Any:
    parts = vars(value).values() if isinstance(value, Objective) else value
    return list(map(to_data, parts)) if isinstance(value, tuple | Objective) else to_data(value)
