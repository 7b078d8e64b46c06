"""From what a caller of the library names or holds, to a checked scenario."""

import inspect
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from safehold.arguments import Changes, FilePath, Typed
from safehold.signalling import warn
from safehold_plant.setup import Setup, prepare
from safehold_runtime.cbf.settings import KEYWORDS, require_number
from safehold_runtime.errors import InputError
from safehold_runtime.filter.lags import lagged_inputs
from safehold_runtime.filter.safety_filter import (
    TIMING,
    SafetyFilter,
    laws_of,
    settings_of,
    solver_of,
)
from safehold_runtime.link.address import Address
from safehold_runtime.link.link_types import parse_address
from safehold_runtime.model.definition.arguments import plain
from safehold_runtime.model.definition.model import Model
from safehold_runtime.scenario import Scenario, load_scenario
from safehold_runtime.scenario.ignored import ignored_settings
from safehold_runtime.scenario.layers import Layer
from safehold_runtime.scenario.loading import named_layer

Subject = FilePath | Model | Scenario

_MODEL_KEYS = ("model", "plant.model")
_FAST_HOLD_S = 1e-3
"""A hold shorter than this draws a warning, as the default watchdog is over ten times as long."""


def resolve_scenario(
    subject: Subject,
    changes: Changes = None,
    trace: FilePath | None = None,
    *,
    source: str = "changes",
) -> Scenario:
    """A built-in name, a file, a run folder or a Model; then `changes`, and a trace file.

    `changes` holds what `--set` would, under dotted or nested keys, and `plant.model` may be a
    Model and `plant.python` a class. An error in it is said to be in `source`.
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
        models = subject.loaded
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
        _refer_to_class(layer.table)
    return Scenario.from_layers(layers, models)


def prepared(subject: Subject, changes: Changes, trace: FilePath | None) -> Setup:
    """The scenario, ready to run. Each setting that it will ignore draws a warning."""
    setup = prepare(resolve_scenario(subject, changes, trace))
    for message in ignored_settings(setup.scenario).values():
        warn(message)
    _warn_of_long_watchdog(setup.scenario)
    return setup


def with_filter(setup: Setup) -> Setup:
    """Refuse a filter that cannot run, and find any laws before a folder or a link is made."""
    setup.scenario.require_filter()
    return replace(setup, scenario=setup.scenario.with_laws())


def _warn_of_long_watchdog(scenario: Scenario) -> None:
    """The default waits for a desktop's lateness, which is many periods of a fast loop."""
    s, watchdog = scenario.settings, scenario.watchdog
    is_default = not scenario.keys.link.watchdog and scenario.keys.filter.mode != "off"
    if is_default and s.longest_hold < _FAST_HOLD_S:
        warn(
            f"the default watchdog is {watchdog * 1e3:.3g} ms, or {watchdog / s.period:.0f} "
            "periods: if commands stop, the last input acts for that long, and no guarantee covers "
            "it. Set link.watchdog to what the plant can bear, such as "
            f"{s.longest_hold + s.period:.3g}"
        )


def periodic_filter_arguments(scenario: Scenario) -> dict[str, Any]:
    """The arguments of the scenario's filter, for a caller who has a loop of their own."""
    for message in ignored_settings(scenario).values():
        warn(message)
    arguments, monitor = scenario.filter_arguments(), scenario.keys.filter.monitor or "off"
    if monitor != "off" or lagged_inputs(scenario.model):
        arguments |= {name: scenario.filter_keywords[name] for name in TIMING}
    return arguments | {"monitor": monitor}


def scenario_of(guard: SafetyFilter, rate: float | None) -> Scenario:
    """The scenario whose filter this is, called `rate` times a second."""
    if not isinstance(guard, SafetyFilter):
        raise InputError(f"guard: expected a SafetyFilter; got {guard!r:.80}")
    settings = settings_of(guard)
    if guard.mode in KEYWORDS["rate"].modes:
        own = 1 / settings.period
        if rate is not None and not math.isclose(require_number("rate", rate), own):
            raise InputError(f"rate is {rate:g}, and the filter's is {own:g}")
        rate = round(own, 6) if 1 / max(round(own, 6), 1e-6) == settings.period else own
    elif rate is None:
        raise InputError(f"mode {guard.mode!r} has no rate; pass rate=, in calls per second")
    changes: dict[str, Any] = {
        "parameters": dict(guard.parameters),
        "filter": {"mode": guard.mode, "backend": guard.backend, "solver": solver_of(guard)},
        "sampling": {"kind": "periodic", "rate": require_number("rate", rate)},
        "trace.points": [],
    }
    for name, setting in KEYWORDS.items():
        if name != "rate" and (guard.mode in setting.modes or not setting.is_unset_until_given):
            value = getattr(settings, name)
            by_state = setting.is_by_state and dict(zip(guard.model.states, value, strict=True))
            changes[f"{setting.table}.{name}"] = by_state or value
    scenario, laws = resolve_scenario(guard.model, changes, source="the filter"), laws_of(guard)
    return scenario.holding(laws) if laws else scenario


def as_address(link: str) -> Address:
    if not isinstance(link, str):
        raise InputError(f"link: expected text such as 'tcp'; got {link!r:.80}")
    return parse_address(link)


def _refer_to_models(table: dict[str, Any], models: dict[str, Model]) -> None:
    """Move each Model in `table` to `models`, and leave in its place the name that it has there."""
    for key in _MODEL_KEYS:
        parent, _, name = key.rpartition(".")
        holder = table.get(parent) if parent else table
        if isinstance(holder, dict) and isinstance(holder.get(name), Model):
            reference = f"<{key} in memory>"
            models[reference], holder[name] = holder[name], reference


def _refer_to_class(table: dict[str, Any]) -> None:
    """An outside plant runs in another process, which finds its class by its file."""
    plant = table.get("plant")
    if isinstance(plant, dict) and isinstance(kind := plant.get("python"), type):
        file = getattr(inspect.getmodule(kind), "__file__", None)
        if not (file and os.path.isfile(file) and kind.__qualname__ == kind.__name__):
            raise InputError(
                f"plant.python: {kind.__name__} runs in a process of its own, so it must be "
                "defined at the top level of a .py file"
            )
        plant["python"] = f"{os.path.abspath(file)}:{kind.__name__}"
