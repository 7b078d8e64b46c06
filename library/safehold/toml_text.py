"""A scenario's values as a user would type them."""

import json
from typing import Any


def shown(value: Any) -> str:
    """TOML, or for a string the bare word."""
    return value if isinstance(value, str) else _toml(value)


def _key(key: str) -> str:
    """A state's name may have letters that TOML allows only within quotes."""
    return key if str(key).isascii() else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{_key(key)} = {_toml(inner)}" for key, inner in value.items()) + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
