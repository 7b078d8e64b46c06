"""laws.json: the backup laws that a run's filter had, and what they were found for.

A scenario names the file under the key `laws`. Once read, its text takes the path's place in that
layer, so that a scenario which is changed or pickled needs no file.
"""

import hashlib
import json
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import msgspec

from safehold_runtime import limits
from safehold_runtime.cbf.backup.laws import Laws, tables
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.errors import InputError
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.definition.values import Values
from safehold_runtime.scenario.layers import Layer
from safehold_runtime.text import read_text

FORMAT = 1
LAWS = "laws"
"""The scenario's key."""
_REMEDY = f"Restore it, or delete `{LAWS}` from the scenario to search for laws again"


class _Versioned(msgspec.Struct, frozen=True):
    format: int


class StoredLaws(_Versioned, frozen=True, forbid_unknown_fields=True):
    model: str
    """The model's fingerprint, with its default parameters."""
    found_for: str
    """The `purpose_of` the scenario."""
    in_turn: Annotated[tuple[Laws, ...], msgspec.Meta(min_length=1)]
    """The laws that the filter began with, and then those that it took when they had no home."""


def purpose_of(model: CompiledModel, values: Values, settings: Settings) -> str:
    """A digest of the model, the parameters, the timing and the noise. Folders store it."""
    timing = settings.period, settings.delay, settings.jitter, settings.drops
    numbers = [*values.parameters.values(), *timing, *settings.noise]
    text = json.dumps([model.fingerprint().hex(), *(x + 0.0 for x in numbers)])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def laws_layer(model: CompiledModel, purpose: str, in_turn: tuple[Laws, ...]) -> Layer:
    stored = StoredLaws(FORMAT, model.fingerprint().hex(), purpose, in_turn)
    return Layer(LAWS, {LAWS: msgspec.json.encode(stored) + b"\n"})


@lru_cache(maxsize=16)
def decoded(text: bytes) -> StoredLaws:
    return msgspec.json.decode(text, type=StoredLaws)


def with_laws_read(layer: Layer, model: CompiledModel | None) -> Layer:
    """The layer with the text of the file that it names. The laws must be those of any `model`."""
    path = layer.table.get(LAWS, b"")
    if not isinstance(path, str | bytes):
        raise InputError(f"{layer.source}: {LAWS}: expected a file's path; got {path!r:.80}")
    if isinstance(path, bytes) or not path:
        return layer
    try:
        text = read_text(Path(path), limits.MODEL_BYTES).encode()
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}. {_REMEDY}") from None
    try:
        problem = _problem(text, model)
    except (ValueError, RecursionError) as error:  # msgspec's errors are such too.
        problem = f"is damaged, or holds no backup laws: {error}. {_REMEDY}"
    if problem:
        raise InputError(f"{path} {problem}")
    return replace(layer, table=layer.table | {LAWS: text})


def _problem(text: bytes, model: CompiledModel | None) -> str:
    if (version := msgspec.json.decode(text, type=_Versioned).format) != FORMAT:
        return f"has format {version}; upgrade Safehold to read it"
    stored = decoded(text)
    if not model:
        return ""
    if stored.model != model.fingerprint().hex():
        return f"has the laws of another model than this {model.name}. {_REMEDY}"
    for laws in stored.in_turn:
        tables(laws, len(model.states), len(model.input_names))
    return ""
