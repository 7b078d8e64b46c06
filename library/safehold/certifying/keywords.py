"""The keywords of `certify`, and the scenario keys that they stand for."""

import json
from collections.abc import Mapping
from typing import Any

from safehold_runtime.cbf.settings import KEYWORDS

KEYS = {
    **{name: f"{setting.table}.{name}" for name, setting in KEYWORDS.items()},
    **{name: f"filter.{name}" for name in ("mode", "solver", "backend", "monitor", "desired")},
    **{"parameters": "parameters", "initial": "initial", "starts": "starts"},
    "sampling": "sampling.kind",
}
_NAMES = {key: name for name, key in KEYS.items()}


def as_keywords(changes: Mapping[str, Any]) -> str:
    """`changes` as a caller would type them, or "" if some key has no keyword."""
    if not changes.keys() <= _NAMES.keys():
        return ""
    return ", ".join(
        f"{_NAMES[key]}={json.dumps(value, ensure_ascii=False)}" for key, value in changes.items()
    )
