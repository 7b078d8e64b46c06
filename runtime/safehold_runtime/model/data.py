"""A model as JSON, so that a run folder or another machine can hold it without running any code."""

import hashlib
import json
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any

from safehold_runtime.errors import InputError, ModelError
from safehold_runtime.model.expressions import from_data, to_data
from safehold_runtime.model.model import Model

FORMAT = 1
_RANGES = ("inputs", "disturbances", "region")
_EXPRESSIONS = ("dynamics", "barriers", "floors", "fallback", "nominal")
_PHYSICS = ("dynamics", "inputs", "disturbances", "barriers", "floors", "fallback")
_restored: dict[tuple[str, str], Model] = {}


@lru_cache(maxsize=64)
def _equations(model: Model) -> dict[str, dict[str, Any]]:
    ranges = {
        field: {str(key): list(map(to_data, pair)) for key, pair in getattr(model, field).items()}
        for field in _RANGES
    }
    return ranges | {
        field: {str(key): to_data(expr) for key, expr in getattr(model, field).items()}
        for field in _EXPRESSIONS
    }


def model_to_json(model: Model) -> str:
    """All of `model` but its scenario defaults, which a stored scenario spells out."""
    plain = {"name": model.name, "parameters": dict(model.parameters), "units": dict(model.units)}
    return json.dumps({"format": FORMAT, **plain, **_equations(model)})


@lru_cache(maxsize=64)
def model_from_json(text: str, source: str = "the stored model") -> Model:
    try:
        data = json.loads(text)
        if data["format"] != FORMAT:
            raise InputError(f"{source} has format {data['format']!r}; upgrade Safehold to read it")
        fields: dict[str, Any] = {key: data[key] for key in ("name", "parameters", "units")}
        for field in _RANGES:
            fields[field] = {key: tuple(map(from_data, pair)) for key, pair in data[field].items()}
        for field in _EXPRESSIONS:
            fields[field] = {key: from_data(expr) for key, expr in data[field].items()}
        fields["barriers"] = fields["barriers"] or None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ModelError(f"{source} is not a Safehold model: {error!r}") from None
    return Model(**fields)


def restore(text: str, defaults: dict[str, Any]) -> Model:
    """Unpickle a model. A process makes each one once, so its generated code is reused."""
    key = text, repr(defaults)
    if key not in _restored:
        model = _restored[key] = model_from_json.__wrapped__(text)
        model.defaults = MappingProxyType(defaults)
    return _restored[key]


def fingerprint(model: Model, parameters: Mapping[str, float] | None = None) -> bytes:
    """Eight bytes that are equal when two ends of a link hold the same physics.

    The nominal controller, the region, and parameters that only they use are left out. Flashed
    boards store this value, so the recipe is part of the wire protocol.
    """
    equations = _equations(model)
    physics = [
        sorted(equations[field].items()) if field == "floors" else list(equations[field].items())
        for field in _PHYSICS
    ]
    text = json.dumps(physics)
    used = sorted(
        (name, (value + 0.0).hex())
        for name, value in model.values(parameters).parameters.items()
        if json.dumps(["Symbol", name]) in text
    )
    return hashlib.sha256((text + json.dumps(used)).encode()).digest()[:8]
