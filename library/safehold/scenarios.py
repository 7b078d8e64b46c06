"""From what a caller of the library names or holds, to a checked scenario."""

import os
from collections.abc import Mapping
from typing import Any

from safehold.arguments import Changes, FilePath, Typed
from safehold.signalling import warn
from safehold_plant.setup import Setup, prepare
from safehold_runtime.errors import InputError
from safehold_runtime.link.address import Address
from safehold_runtime.link.link_types import parse_address
from safehold_runtime.model.arguments import plain
from safehold_runtime.model.model import Model
from safehold_runtime.scenario import Scenario, load_scenario
from safehold_runtime.scenario.ignored import ignored_settings
from safehold_runtime.scenario.layers import Layer
from safehold_runtime.scenario.loading import named_layer

Subject = FilePath | Model | Scenario

_MODEL_KEYS = ("model", "plant.model")


def resolve_scenario(
    subject: Subject,
    changes: Changes = None,
    trace: FilePath | None = None,
    *,
    source: str = "changes",
) -> Scenario:
    """A built-in name, a file, a run folder or a Model; then `changes`, and a trace file.

    `changes` holds what `--set` would, under dotted or nested keys, and `plant.model` may be a
    Model. An error in it is said to be in `source`.
    """
    if isinstance(changes, Typed) and isinstance(subject, str):
        return load_scenario(subject, changes, None if trace is None else os.fspath(trace))
    if not isinstance(changes, Mapping | None):
        raise InputError(
            f"{source}: expected a dict such as {{'sampling.rate': 50}}; got {changes!r:.80}"
        )
    if not isinstance(trace, str | os.PathLike | None):
        raise InputError(f"trace: expected a file's path; got {trace!r:.80}")
    models: dict[str, Model] = {}
    if isinstance(subject, Scenario):
        if not changes and trace is None:
            return subject
        layers = list(subject.layers)
        models |= {subject.keys.model: subject.model}
        models |= {subject.keys.plant.model or "": subject.plant_model}
    elif isinstance(subject, Model):
        layers = [Layer.of(subject.name, {"model": subject})]
    elif isinstance(subject, str | os.PathLike):
        layers = [named_layer(os.fspath(subject))]
    else:
        raise InputError(f"expected a Model, or a scenario's name or path; got {subject!r:.80}")
    layers += [Layer.of(source, {key: value}) for key, value in plain(changes or {}).items()]
    if trace is not None:
        layers.append(Layer.of("trace", {"trace.file": os.fspath(trace)}))
    for layer in layers:
        _refer_to_models(layer.table, models)
    return Scenario.from_layers(layers, models)


def prepared(subject: Subject, changes: Changes, trace: FilePath | None) -> Setup:
    """The scenario, ready to run. Each setting that it will ignore draws a warning."""
    setup = prepare(resolve_scenario(subject, changes, trace))
    for message in ignored_settings(setup.scenario).values():
        warn(message)
    return setup


def as_address(link: str) -> Address:
    if not isinstance(link, str):
        raise InputError(f"link: expected text such as 'tcp'; got {link!r:.80}")
    return parse_address(link)


def _refer_to_models(table: dict[str, Any], models: dict[str, Model]) -> None:
    """Move each Model in `table` to `models`, and leave in its place the name that it has there."""
    for key in _MODEL_KEYS:
        parent, _, name = key.rpartition(".")
        home = table.get(parent) if parent else table
        if isinstance(home, dict) and isinstance(home.get(name), Model):
            reference = f"<{key} in memory>"
            models[reference], home[name] = home[name], reference
