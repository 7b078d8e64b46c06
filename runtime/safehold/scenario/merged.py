"""Merge a scenario's layers over its model's defaults, and check the result against the model."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import sympy as sp
from msgspec.structs import replace as replace_keys

from safehold import limits
from safehold.errors import InputError, ModelError, suggest
from safehold.filter import SafetyFilter, noise_vector
from safehold.model import Model, Values
from safehold.models import BUILT_IN, load_model
from safehold.scenario.diagnosis import BadKeyError, convert
from safehold.scenario.schema import FORMAT, Keys
from safehold.settings import Settings

_PATHS = ("model", "controller", "plant.model", "trace.file")
_MAX_HOLD = {"periodic": None, "event": 0.25, "self": 1.0}
_DESKTOP_LATENESS = 0.01


@dataclass(frozen=True)
class Layer:
    """Keys from one source, which an error names."""

    source: str
    table: dict[str, Any]

    @classmethod
    def of(cls, source: str, keys: Mapping[str, Any], folder: Path = Path()) -> "Layer":
        """From nested or dotted keys. Paths in them are relative to `folder`."""
        table: dict[str, Any] = {}
        for key, value in keys.items():
            for part in reversed(key.split(".")):
                value = {part: value}
            table = _merge(table, value)
        for key in _PATHS:
            parent, _, name = key.rpartition(".")
            value = _lookup(table, key)
            is_file = key == "trace.file" or any(end in str(value) for end in (".py", ".json"))
            if isinstance(value, str) and is_file and value not in BUILT_IN:
                with suppress(RuntimeError):
                    value = Path(value).expanduser()
                (table[parent] if parent else table)[name] = str(Path(folder, value).absolute())
        return cls(source, table)


@dataclass(frozen=True)
class Scenario:
    """Checked keys, with the models that they name. It pickles, and needs no file to unpickle.

    `keys.duration` and `keys.initial` may wait on a trace: `safehold_plant.prepare` settles them.
    """

    keys: Keys
    model: Model
    plant_model: Model
    """What the emulator integrates: `model`, unless `plant.model` is set."""
    layers: tuple[Layer, ...]

    @classmethod
    def from_layers(
        cls, layers: Sequence[Layer], models: Mapping[str, Model] | None = None
    ) -> "Scenario":
        """`models` has those that are loaded already, by reference."""
        given: dict[str, Any] = {}
        for layer in layers:
            given = _overlay(given, layer.table)
        try:
            return cls._checked(given, tuple(layers), models or {})
        except BadKeyError as error:
            sources = [x.source for x in layers if _lookup(x.table, error.key) is not None]
            source = sources[-1] if sources else layers[0].source
            raise InputError(": ".join(filter(None, [source, error.key, error.problem]))) from None

    @classmethod
    def _checked(
        cls, given: dict[str, Any], layers: tuple[Layer, ...], models: Mapping[str, Model]
    ) -> "Scenario":
        if given.get("format", FORMAT) != FORMAT:
            raise BadKeyError("format", f"this Safehold reads format {FORMAT}; upgrade it")
        if "model" not in given:
            convert({**given, "model": ""})  # A misspelling of it is the better message.
            raise BadKeyError("model", f"missing; name FILE.py:NAME or {suggest('', BUILT_IN)}")
        own = convert(_with_lists(given))
        model = _model(own.model, "model", models)
        plant_model = _model(own.plant.model, "plant.model", models) if own.plant.model else model
        defaults = {key: value for key, value in model.defaults.items() if key != "initial"}
        if own.trace.file:
            defaults.pop("duration", None)
        keys = convert(_with_lists(_overlay(defaults, given)))
        scenario = cls(keys, model, plant_model, layers)
        scenario._check()
        if keys.sampling.max_hold is None:
            sampling = replace_keys(keys.sampling, max_hold=_MAX_HOLD[keys.sampling.kind])
            scenario = scenario.with_keys(sampling=sampling)
        return scenario

    def changed(self, changes: Mapping[str, Any], source: str = "--set") -> "Scenario":
        """This scenario with other values for some dotted keys. No model is loaded again."""
        loaded = {self.keys.model: self.model, self.keys.plant.model or "": self.plant_model}
        return self.from_layers([*self.layers, Layer.of(source, changes)], loaded)

    def with_keys(self, **keys: Any) -> "Scenario":
        """This scenario with whole top-level keys replaced, unchecked."""
        return replace(self, keys=replace_keys(self.keys, **keys))

    @cached_property
    def values(self) -> Values:
        return self.model.values(self.keys.parameters)

    @cached_property
    def plant_values(self) -> Values:
        known = self.plant_model.parameters
        shared = {key: value for key, value in self.keys.parameters.items() if key in known}
        return self.plant_model.values(shared | self.keys.plant.parameters)

    @property
    def settings(self) -> Settings:
        chosen, allowed = self.keys.filter, self.keys.uncertainty
        noise = noise_vector(self.model, allowed.noise)
        period = 1 / self.keys.sampling.rate
        timing = (period, allowed.delay, allowed.jitter)
        return Settings(chosen.alpha, chosen.epsilon or 1.0, *timing, 0.0, noise, allowed.drops)

    @property
    def watchdog(self) -> float:
        """Seconds without a command after which the plant applies the fallback.

        Under `hold` that is as soon as the guarantee runs out, unless a desktop could not keep up.
        """
        s = self.settings
        slack = _DESKTOP_LATENESS if self.keys.filter.mode == "hold" else max(2 * s.period, 0.1)
        return self.keys.link.watchdog or max(s.longest_hold, s.period + slack) + 1e-6

    @property
    def stale_after(self) -> float:
        """The age in seconds at which a state, or the command that answers it, is discarded."""
        s = self.settings
        if self.keys.filter.mode == "hold" and not self.keys.link.watchdog:
            return s.delay + max(s.jitter + 2e-6, s.period - 2e-6, _DESKTOP_LATENESS)
        return s.delay + self.watchdog

    @property
    def timeout(self) -> float:
        """Seconds of silence after which either end gives the link up."""
        outages = [min(end - start, 60.0) for start, end in self.keys.faults.outages]
        return self.keys.link.timeout or 5.0 + max(outages, default=0.0) + 2 * self.settings.period

    def make_filter(self, mode: str | None = None) -> SafetyFilter:
        chosen, allowed = self.keys.filter, self.keys.uncertainty
        return SafetyFilter(
            self.model,
            mode or chosen.mode,
            alpha=chosen.alpha,
            epsilon=chosen.epsilon,
            rate=self.keys.sampling.rate,
            parameters=self.keys.parameters,
            solver=chosen.solver,
            backend=chosen.backend,
            **msgspec.structs.asdict(allowed),
        )

    def table(self) -> dict[str, Any]:
        """Every setting in force, as TOML would hold it."""
        whole = {"parameters": dict(self.values.parameters)}
        return _merge(_without_none(msgspec.to_builtins(self.keys)), whole)

    def _check(self) -> None:
        keys, model, plant = self.keys, self.model, self.plant_model
        named: list[tuple[str, Collection[str], Collection[str]]] = [
            ("initial", keys.initial, plant.states),
            ("parameters", keys.parameters, model.parameters),
            ("uncertainty.noise", keys.uncertainty.noise, model.states),
            ("faults.noise", keys.faults.noise, model.states),
            ("faults.frozen", keys.faults.frozen, model.states),
            ("faults.nan", keys.faults.nan, model.states),
            ("plant.parameters", keys.plant.parameters, plant.parameters),
            ("plant.disturbances", keys.plant.disturbances, [d.name for d in plant.disturbances]),
        ]
        for table, names, known in named:
            _require_known(table, names, known)
        if not model.barriers:
            raise BadKeyError("model", f"{model.name} has no barriers")
        if not set(model.states) <= set(plant.states) or plant.input_names != model.input_names:
            raise BadKeyError(
                "plant.model",
                f"it must have the states {', '.join(model.states)} (and any more), "
                f"and exactly the inputs {', '.join(model.input_names)}",
            )
        for key, name in [("parameters", "values"), ("plant.parameters", "plant_values")]:
            try:
                getattr(self, name)
            except ModelError as error:
                raise BadKeyError(key, str(error)) from None
        self._check_filter()
        faults = keys.faults
        for key, spans in [
            ("outages", faults.outages),
            *((f"frozen.{name}", spans) for name, spans in faults.frozen.items()),
            *((f"nan.{name}", spans) for name, spans in faults.nan.items()),
        ]:
            if any(start >= end for start, end in spans):
                raise BadKeyError(f"faults.{key}", "each [start, end] must end after it starts")
        times = [t for t, _ in keys.trace.points]
        if times != sorted(set(times)):
            raise BadKeyError("trace.points", "the times must increase from point to point")
        if keys.trace.file and times:
            raise BadKeyError("trace", "give either points or a file")
        for name in ("unit", "time_unit"):
            if times and getattr(keys.trace, name):
                raise BadKeyError(f"trace.{name}", "it is for a trace file; points are always SI")
        if (keys.duration or 0) * keys.sampling.rate > limits.TICKS:
            raise BadKeyError("duration", f"at this rate it is more than {limits.TICKS} ticks")

    def _check_filter(self) -> None:
        keys, inputs = self.keys, self.model.input_names
        mode, kind, desired = keys.filter.mode, keys.sampling.kind, keys.filter.desired
        if desired is not None and len(desired) != len(inputs):
            raise BadKeyError("filter.desired", f"expected one number for each of {list(inputs)}")
        if desired is not None and keys.controller:
            raise BadKeyError("filter.desired", "it would replace `controller`; give only one")
        if mode == "adjusted" and keys.filter.epsilon is None:
            raise BadKeyError("filter.epsilon", "mode 'adjusted' needs it")
        if kind == "self" and mode != "hold":
            raise BadKeyError("sampling.kind", "'self' needs filter.mode = 'hold'")
        if kind == "self" and keys.uncertainty.drops:
            raise BadKeyError("uncertainty.drops", "self-triggered sampling cannot allow for any")
        if keys.link.watchdog and keys.link.watchdog <= 1 / keys.sampling.rate:
            raise BadKeyError("link.watchdog", "it must be longer than the sampling period")
        if self.watchdog > 2000:
            raise BadKeyError("uncertainty.drops", "the longest hold would be more than 2000 s")
        if mode == "hold" or kind == "event":
            try:
                self.settings.require_memory()
            except InputError as error:
                raise BadKeyError("uncertainty", str(error)) from None


def initial_defaults(scenario: Scenario) -> dict[str, Any]:
    """The models' starting values by name: numbers, or expressions in other states."""
    models = (scenario.plant_model, scenario.model)
    pairs = (pair for model in models for pair in model.defaults.get("initial", {}).items())
    return {str(key): sp.sympify(value, strict=True) for key, value in pairs}


def _model(reference: str, key: str, loaded: Mapping[str, Model]) -> Model:
    try:
        return loaded.get(reference) or load_model(reference)
    except InputError as error:
        raise BadKeyError(key, str(error)) from None


def _require_known(table: str, names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise BadKeyError(f"{table}.{name}", f"unknown name; {suggest(name, known)}")


def _with_lists(table: dict[str, Any]) -> dict[str, Any]:
    """A lone number serves as the desired value of a single input."""
    desired = _lookup(table, "filter.desired")
    is_lone = isinstance(desired, int | float)
    return _merge(table, {"filter": {"desired": [desired]}}) if is_lone else table


def _overlay(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """`above` over `below`. A trace's file replaces its points, and the other way round."""
    if isinstance(trace := below.get("trace"), dict):
        for given, replaced in [("file", ["points"]), ("points", ["file", "unit", "time_unit"])]:
            if _lookup(above, f"trace.{given}") is not None:
                trace = {key: value for key, value in trace.items() if key not in replaced}
        below = {**below, "trace": trace}
    return _merge(below, above)


def _merge(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for key, value in above.items():
        under = merged.get(key)
        if isinstance(value, dict):
            value = _merge(under if isinstance(under, dict) else {}, value)
        merged[key] = value
    return merged


def _lookup(table: Any, key: str) -> Any:
    for part in key.split("."):
        table = table.get(part) if isinstance(table, dict) else None
    return table


def _without_none(table: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _without_none(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }
