"""A model as JSON, so that a run folder or another machine can hold it without running any code."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from safehold_runtime import limits
from safehold_runtime.errors import InputError, ModelError
from safehold_runtime.model.expressions import count_terms
from safehold_runtime.model.form import (
    FORMATS,
    equations_to_data,
    expressions_in,
    expressions_of,
    tables_to_data,
)
from safehold_runtime.model.model import Model, model_from_data
from safehold_runtime.model.sharing import symbols_in
from safehold_runtime.model.time_limit import time_limit

_PHYSICS = ("dynamics", "inputs", "disturbances", "barriers", "floors", "fallback", "constraints")
_LEAST_SECONDS, _SECONDS_PER_TERM = 4.0, 0.005


def model_to_json(model: Model) -> str:
    return json.dumps(equations_to_data(model))


@lru_cache(maxsize=64)
def model_from_json(text: str, source: str = "the stored model") -> Model:
    """The text may be a stranger's: none of it is run, and what it can cost is bounded."""
    with _naming(source):
        data = json.loads(text)
        found = data["format"]
    if found not in FORMATS:
        raise InputError(f"{source} has format {found!r:.40}; upgrade Safehold to read it")
    with _naming(source):
        seconds = _seconds(data)
    with time_limit(seconds, source), _naming(source):
        return model_from_data(data)


def code_seconds(model: Model) -> float:
    """The processor time to allow for deriving a stored model's filter or integrator."""
    corners = min(2 ** (len(model.disturbances) + len(model.floors)), limits.CORNERS)
    return _seconds(equations_to_data(model)) * max(2, corners / 8)


def _seconds(data: Mapping[str, Any]) -> float:
    return _LEAST_SECONDS + _SECONDS_PER_TERM * count_terms(list(expressions_in(data)))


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


def fingerprint(model: Model, parameters: Mapping[str, float] | None = None) -> bytes:
    """Eight bytes that are equal when two ends of a link hold the same physics.

    The controller's tuning, the region, and parameters that only they use are left out. Flashed
    boards store this value, so the recipe is part of the wire protocol.
    """
    text, names = _physics(model)
    used = sorted(
        (name, (value + 0.0).hex())
        for name, value in model.values(parameters).parameters.items()
        if name in names
    )
    return hashlib.sha256((text + json.dumps(used)).encode()).digest()[:8]


@lru_cache(maxsize=64)
def _physics(model: Model) -> tuple[str, set[str]]:
    """As text, and the names in it. A definition's name stands for all that is in it."""
    equations = tables_to_data(model, _PHYSICS, limits.MODEL_TERMS)
    physics = [
        sorted(equations[field].items()) if field == "floors" else list(equations[field].items())
        for field in _PHYSICS
        if field in equations
    ]
    names = {symbol.name for expr in expressions_of(model, _PHYSICS) for symbol in symbols_in(expr)}
    return json.dumps(physics), names
