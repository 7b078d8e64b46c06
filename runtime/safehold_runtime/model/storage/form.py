"""A model's equations as plain data, and back."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import sympy as sp

from safehold_runtime import limits
from safehold_runtime.model.definition.algebra import Algebra
from safehold_runtime.model.definition.attributes import PLAIN, Attributes
from safehold_runtime.model.definition.class_k import applied
from safehold_runtime.model.definition.equations import DECLARING, declaring
from safehold_runtime.model.definition.parts import Barrier, Objective
from safehold_runtime.model.definition.region import at_least_zero
from safehold_runtime.model.storage.definitions import Definitions, read_definitions
from safehold_runtime.model.symbolic.expressions import (
    JUMPING,
    KINKED,
    Expr,
    from_data,
    parts_of,
    real_symbol,
    to_data,
)
from safehold_runtime.model.symbolic.lie import rate_along
from safehold_runtime.model.symbolic.sharing import symbols_in, tree_size

FORMATS = (1, 2, 3)
_RANGES = ("inputs", "disturbances", "region")
_EXPRESSIONS = ("dynamics", "barriers", "floors", "fallback", "nominal")
_OPTIONAL = (
    *("alphas", "constraints", "weights"),
    *("region_inequalities", "constant_barriers", "backup"),
)
_SINCE_FORMAT_2 = (*_OPTIONAL, "objectives")
_FIELDS = (*_RANGES, *_EXPRESSIONS, *_SINCE_FORMAT_2)
_PHYSICS = ("dynamics", "inputs", "disturbances", "barriers", "floors", "fallback", "constraints")
_MOST_TERMS_IN_FULL = 50_000


def compiled_data(model: Attributes, algebra: Algebra) -> dict[str, Any]:
    """The fields of the model's `CompiledModel`, in a form that the cache can hold."""
    plain = {name: getattr(model, name) for name in PLAIN}
    named = ("barriers", "constraints", "objectives", "region_inequalities")
    return {
        **{name: dict(x) if isinstance(x, Mapping) else x for name, x in plain.items()},
        **{name: tuple(getattr(model, name)) for name in named},
        "has_backup": bool(model.backup),
        "constants": algebra.formulas,
        "continuity_parameters": algebra.continuity_parameters,
        "defaults": {key: value for key, value in model.defaults.items() if key != "initial"},
        "starts": algebra.starts,
        "json": json.dumps(equations_to_data(model)),
    }


def physics_text(model: Attributes) -> tuple[str, list[str]]:
    """The text that a fingerprint is a digest of, and the names in it."""
    equations = tables_to_data(model, _PHYSICS, limits.MODEL_TERMS)
    physics = [
        sorted(equations[field].items()) if field == "floors" else list(equations[field].items())
        for field in _PHYSICS
        if field in equations
    ]
    return json.dumps(physics), _names_in(model, _PHYSICS)


def tables_text(model: Attributes, fields: tuple[str, ...]) -> tuple[str, list[str]]:
    """These tables of the model as text, and the names in them."""
    text = json.dumps(tables_to_data(model, fields, limits.MODEL_TERMS), sort_keys=True)
    return text, _names_in(model, fields)


def _names_in(model: Attributes, fields: Iterable[str]) -> list[str]:
    return sorted({x.name for expr in expressions_of(model, fields) for x in symbols_in(expr)})


def equations_to_data(model: Attributes) -> dict[str, Any]:
    """All of `model` but its scenario defaults, which a stored scenario spells out."""
    tables = tables_to_data(model, _FIELDS, _MOST_TERMS_IN_FULL)
    return {
        "format": _oldest_format(model, tables),
        **{"name": model.name, "parameters": dict(model.parameters), "units": dict(model.units)},
        **tables,
        **({"declared": dict(model.declared)} if model.declared else {}),
    }


def _oldest_format(model: Attributes, tables: Mapping[str, Any]) -> int:
    """Format 3 came with mode `backup`, and so has the barriers that only that mode can keep."""
    if model.backup or model.refusals:
        return 3
    return 1 if _suits_format_1(model, tables) else 2


def _suits_format_1(model: Attributes, tables: Mapping[str, Any]) -> bool:
    """Whether release 0.1.0 can read it, with its own sizes, functions and degrees."""
    if not tables.keys().isdisjoint((*_SINCE_FORMAT_2, "definitions")):
        return False
    if len(model.states) > 64 or len(model.inputs) > 16 or len(model.barriers) > 256:
        return False
    heads = {type(part) for part in parts_of(*expressions_of(model, _FIELDS))}
    if sp.asinh in heads or max(model.relative_degree.values(), default=0) > 2:
        return False
    if heads.isdisjoint((*KINKED, *JUMPING)):
        return True
    second = [h for name, h in model.barriers.items() if model.relative_degree[name] == 2]
    levels = [*model.barriers.values(), *(rate_along(h, model.dynamics) for h in second)]
    kinks = [part for part in parts_of(*second) if isinstance(part, KINKED)]
    has_jump = any(isinstance(part, JUMPING) for part in parts_of(*levels))
    return not (has_jump or any(kink.has(*model.dynamics) for kink in kinks))


def tables_to_data(model: Attributes, fields: Iterable[str], most_terms: int) -> dict[str, Any]:
    """Beyond `most_terms`, large parts are written once, in a table of "definitions"."""
    fields = [field for field in fields if getattr(model, field) or field not in _SINCE_FORMAT_2]
    definitions = Definitions()
    is_long = sum(map(tree_size, expressions_of(model, fields))) > most_terms
    write = definitions.to_data if is_long else to_data
    tables = {
        field: {str(key): _entry(value, write) for key, value in getattr(model, field).items()}
        for field in fields
    }
    return tables | ({"definitions": definitions.table} if definitions.table else {})


def expressions_of(model: Attributes, fields: Iterable[str]) -> list[Expr]:
    return [
        e for field in fields for value in getattr(model, field).values() for e in _parts(value)
    ]


def arguments_from_data(data: Mapping[str, Any]) -> dict[str, Any]:
    read = partial(from_data, defined=read_definitions(data.get("definitions", {})))
    found: dict[str, Any] = {key: data[key] for key in ("name", "parameters", "units")}
    for field in _RANGES:
        found[field] = {key: tuple(map(read, pair)) for key, pair in data[field].items()}
    for field in (*_EXPRESSIONS, *_OPTIONAL):
        table = data.get(field, {}) if field in _SINCE_FORMAT_2 else data[field]
        found[field] = {key: read(expr) for key, expr in table.items()}
    objectives = data.get("objectives", {}).items()
    found["objectives"] = {name: Objective(*map(read, parts)) for name, parts in objectives}
    if not found["backup"].keys().isdisjoint(found["dynamics"]):
        found["backup"] = dict.fromkeys(found["dynamics"]) | found["backup"]
    found["barriers"] |= found.pop("constant_barriers")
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
    for field in (*_FIELDS, "definitions"):
        for entry in data.get(field, {}).values():
            yield from entry if field in (*_RANGES, "objectives") else [entry]


def _entry(value: Any, write: Callable[[Expr], Any]) -> Any:
    return list(map(write, _parts(value))) if isinstance(value, tuple | Objective) else write(value)


def _parts(value: Any) -> Iterable[Expr]:
    if isinstance(value, Objective):
        return vars(value).values()
    return value if isinstance(value, tuple) else [value]
