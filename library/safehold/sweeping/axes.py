"""Read `--vary KEY=V1,V2,...`."""

from collections.abc import Iterator, Sequence
from typing import Any

from safehold.sweeping.grid import Axis
from safehold.toml_text import shown
from safehold_runtime.errors import InputError
from safehold_runtime.scenario import parse_value


def parse_axes(options: Sequence[str]) -> list[Axis]:
    axes, taken = [_parse(option) for option in options], set[str]()
    for axis in axes:
        for key in axis.keys:
            leaves = {leaf for value in axis.values for leaf in _leaves(key, value)}
            if twice := leaves & taken:
                raise InputError(f"--vary: {min(twice)} is varied twice")
            taken |= leaves
    return axes


def _parse(option: str) -> Axis:
    names, equals, listed = option.partition("=")
    keys = tuple(key.strip() for key in names.split("+"))
    if not (equals and all(keys)):
        raise InputError(f"--vary {option}: expected KEY=V1,V2,..., such as sampling.rate=10,20,50")
    values: dict[str | float, Any] = {}
    for text in _split(listed):
        if not text:
            raise InputError(f"--vary {option}: a value is missing beside a comma or the = sign")
        value = parse_value(keys[0], text)
        if (identity := value if isinstance(value, int | float) else shown(value)) in values:
            raise InputError(f"--vary {names}: {text} is listed twice")
        values[identity] = value
    return Axis(keys, tuple(values.values()))


def _split(text: str) -> Iterator[str]:
    """At the commas that are outside brackets and quotes."""
    start, depth, quote, is_escaped = 0, 0, "", False
    for i, letter in enumerate(text):
        if quote:
            quote = "" if letter == quote and not is_escaped else quote
            is_escaped = quote == '"' and letter == "\\" and not is_escaped
        elif letter in "\"'" and (depth or not text[start:i].strip()):
            quote = letter
        elif letter in "[{]}":
            depth = max(depth + (1 if letter in "[{" else -1), 0)
        elif letter == "," and not depth:
            yield text[start:i].strip()
            start = i + 1
    yield text[start:].strip()


def _leaves(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}", inner)
    else:
        yield key
