"""A model as JSON, so that a run folder or another machine can hold it without running any code."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from types import MappingProxyType
from typing import Any

from safehold_runtime import limits
from safehold_runtime.errors import InputError, ModelError
from safehold_runtime.model.expressions import count_terms, from_data, to_data
from safehold_runtime.model.model import Model
from safehold_runtime.model.time_limit import time_limit

FORMAT = 1
_RANGES = ("inputs", "disturbances", "region")
_EXPRESSIONS = ("dynamics", "barriers", "floors", "fallback", "nominal")
_PHYSICS = ("dynamics", "inputs", "disturbances", "barriers", "floors", "fallback")
_LEAST_SECONDS, _SECONDS_PER_TERM = 4.0, 0.002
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
    """The text may be a stranger's: none of it is run, and what it can cost is bounded."""
    with _naming(source):
        data = json.loads(text)
        found = data["format"]
    if found != FORMAT:
        raise InputError(f"{source} has format {found!r:.40}; upgrade Safehold to read it")
    with _naming(source):
        seconds = _seconds(data)
    with time_limit(seconds, source), _naming(source):
        return _model(data)


def code_seconds(model: Model) -> float:
    """The processor time to allow for deriving a stored model's filter or integrator."""
    corners = min(2 ** (len(model.disturbances) + len(model.floors)), limits.CORNERS)
    return _seconds(_equations(model)) * max(2, corners / 8)


def _seconds(data: Mapping[str, Any]) -> float:
    sides = [side for field in _RANGES for pair in data[field].values() for side in pair]
    exprs = [expr for field in _EXPRESSIONS for expr in data[field].values()]
    return _LEAST_SECONDS + _SECONDS_PER_TERM * count_terms(sides + exprs)


def _model(data: Mapping[str, Any]) -> Model:
    fields: dict[str, Any] = {key: data[key] for key in ("name", "parameters", "units")}
    for field in _RANGES:
        fields[field] = {key: tuple(map(from_data, pair)) for key, pair in data[field].items()}
    for field in _EXPRESSIONS:
        fields[field] = {key: from_data(expr) for key, expr in data[field].items()}
    fields["barriers"] = fields["barriers"] or None
    return Model(**fields)


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ModelError(f"{source}: {error}") from None
    except RecursionError:
        raise ModelError(f"{source} is nested too deeply to work with") from None
    except Exception as error:  # SymPy refuses nonsense with errors of every kind.
        raise ModelError(f"{source} is not a Safehold model: {error!r:.200}") from None


def restore(text: str, defaults: dict[str, Any]) -> Model:
    """Unpickle a model. A process makes each one once, so its generated code is reused."""
    key = text, repr(defaults)
    if key not in _restored:
        model = _restored[key] = _model(json.loads(text))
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
