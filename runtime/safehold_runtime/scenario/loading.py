"""Read a scenario's layers from a name or a file, and from the command line."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from safehold_runtime import limits
from safehold_runtime.errors import InputError, suggest
from safehold_runtime.model.storage.data import BUILT_IN
from safehold_runtime.model.storage.user_code import split_reference
from safehold_runtime.scenario.layers import PATHS, Layer
from safehold_runtime.scenario.merged import Scenario
from safehold_runtime.text import UNDECODED, as_path, decode_text

FOLDER_SCENARIO = "scenario.toml"
"""The file that a folder stands for."""


def load_scenario(
    name: str | Path, overrides: Iterable[str] | None = None, trace: str | Path | None = None
) -> Scenario:
    """A built-in name, a TOML file or a model's file; then `KEY=VALUE` overrides and a trace."""
    layers = [named_layer(str(name)), *map(override_layer, overrides or ())]
    if trace is not None:
        layers.append(Layer.of("--trace", {"trace.file": str(trace)}))
    return Scenario.from_layers(layers)


def override_layer(override: str) -> Layer:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals):
        raise InputError(f"--set {override}: expected KEY=VALUE, such as sampling.rate=50")
    return Layer.of("--set", {key: parse_value(key, text)})


def parse_value(key: str, text: str) -> Any:
    """A TOML value, or else a bare word."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError) as error:
        if text.startswith(("[", "{", '"', "'")):
            reason = re.sub(r" \(at .*\)", "", str(error))
            raise InputError(f"{key}: {text!r:.80} is not a TOML value: {reason}") from None
        # TOML wants a digit on each side of the point; people do not.
        number = re.fullmatch(r"[-+]?(\d+\.|\.\d+)([eE][-+]?\d+)?", text, re.ASCII)
        return float(text) if number else text
    # A path is taken as it stands, even one that TOML would read as a number or a date.
    return text if key in PATHS and not isinstance(value, str) else value


def named_layer(name: str) -> Layer:
    if name in BUILT_IN or split_reference(name)[0].endswith(".py"):
        return Layer.of(name, {"model": name})
    path = as_path(name or ".", "scenario")
    if path.is_dir() and (path / FOLDER_SCENARIO).is_file():
        path /= FOLDER_SCENARIO
    if not path.is_file():
        hint = "" if path.suffix else f", and no such built-in; {suggest(name, BUILT_IN)}"
        raise InputError(f"{name}: no such scenario file{hint}")
    return read_layer(path)


def read_layer(path: Path) -> Layer:
    """The file's keys, with its paths made absolute. No code is run."""
    if path.stat().st_size > limits.SCENARIO_BYTES:
        raise InputError(
            f"{path} is larger than a scenario may be ({limits.SCENARIO_BYTES >> 20} MiB); "
            "put a long trace in its own file"
        )
    data = path.read_bytes()
    text = decode_text(data, str(path))
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = ". Write a path with / or in 'single quotes'" if "\\" in line else ""
        hint += ". Use straight quotes" if re.search("[\u2018-\u201f]", line) else ""
        hint += ". Save the file as UTF-8" if UNDECODED in line else ""
        shown = f": {line!r:.100}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}{shown}{hint}") from None
    if UNDECODED in text and UNDECODED in repr(table):
        # A code page may garble a comment, but not a key or a value.
        decode_text(data, str(path), errors="strict")
    return Layer.of(str(path), table, path.parent)
