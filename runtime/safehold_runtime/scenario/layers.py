"""The keys from one source, and how those of several sources combine."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from safehold_runtime.model.definition.arguments import merge, nested
from safehold_runtime.model.storage.data import BUILT_IN
from safehold_runtime.text import as_path

PATHS = ("model", "controller", "plant.model", "plant.python", "plant.fmu", "trace.file", "laws")


@dataclass(frozen=True)
class Layer:
    """Keys from one source, which an error names."""

    source: str
    table: dict[str, Any]

    @classmethod
    def of(cls, source: str, keys: Mapping[str, Any], folder: Path = Path()) -> "Layer":
        """Make a layer from nested or dotted keys. Paths in them are relative to `folder`."""
        table = nested(keys)
        for key in PATHS:
            parent, _, name = key.rpartition(".")
            value = lookup(table, key)
            is_file = key == "trace.file" or (key in ("plant.fmu", "laws") and bool(value))
            is_file = is_file or any(end in str(value) for end in (".py", ".json"))
            if isinstance(value, str) and is_file and value not in BUILT_IN:
                path = folder / as_path(value or ".", key)
                (table[parent] if parent else table)[name] = str(path.absolute())
        return cls(source, table)


def overlay(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """`above` over `below`. A trace's file replaces its points, and the other way round."""
    if isinstance(trace := below.get("trace"), dict):
        for given, replaced in [("file", ["points"]), ("points", ["file", "unit", "time_unit"])]:
            if lookup(above, f"trace.{given}") is not None:
                trace = {key: value for key, value in trace.items() if key not in replaced}
        below = {**below, "trace": trace}
    return merge(below, above)


def lookup(table: Any, key: str) -> Any:
    for part in key.split("."):
        table = table.get(part) if isinstance(table, dict) else None
    return table
