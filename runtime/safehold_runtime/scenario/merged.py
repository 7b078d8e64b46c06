"""A scenario's layers merged over its model's defaults, and what follows from its keys."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, cast

import msgspec
from msgspec.structs import replace as replace_keys

from safehold_runtime.cbf.backup.laws import Laws
from safehold_runtime.cbf.settings import ENCLOSING, KEYWORDS, Settings
from safehold_runtime.errors import InputError, suggest
from safehold_runtime.filter.backup.homing import aim_of
from safehold_runtime.filter.lags import lagged_inputs
from safehold_runtime.filter.requirements import require_backup_to_run
from safehold_runtime.filter.safety_filter import SafetyFilter, using_laws
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.definition.arguments import merge
from safehold_runtime.model.definition.model import Model, compiled_of, model_of
from safehold_runtime.model.definition.values import Values
from safehold_runtime.model.storage.data import BUILT_IN
from safehold_runtime.model.storage.formula import value_of
from safehold_runtime.model.storage.loading import load_model
from safehold_runtime.pickles import Portable
from safehold_runtime.scenario.checks import check
from safehold_runtime.scenario.diagnosis import BadKeyError, convert
from safehold_runtime.scenario.layers import Layer, lookup, overlay
from safehold_runtime.scenario.schema import FORMAT, Keys
from safehold_runtime.scenario.stored_laws import (
    LAWS,
    decoded,
    laws_layer,
    purpose_of,
    with_laws_read,
)
from safehold_runtime.scenario.tolerances import barrier_tolerances

_MAX_HOLD = {"periodic": None, "event": 0.25, "self": 1.0}
_DESKTOP_LATENESS = 0.01
_MODELS = ("model", "plant_model")


@dataclass(frozen=True)
class Scenario(Portable):
    """Checked keys, with the models that they name, compiled. It needs no file to unpickle.

    `keys.duration` and `keys.initial` may wait on a trace: `safehold_plant.prepare` settles them.
    """

    keys: Keys
    model: CompiledModel
    plant_model: CompiledModel
    """What the emulator integrates: `model`, unless `plant.model` is set."""
    layers: tuple[Layer, ...]
    is_replayed: bool = False
    """Whether its filter takes the stored laws in turn, and never searches for any."""

    @classmethod
    def from_layers(
        cls,
        layers: Sequence[Layer],
        models: Mapping[str, Model] | None = None,
        load: Callable[[str], Model] = load_model,
    ) -> "Scenario":
        """`models` has those that are loaded already, by reference, and `load` gets any other."""
        given: dict[str, Any] = {}
        for layer in layers:
            given = overlay(given, layer.table)
        given.pop(LAWS, None)
        try:
            made = cls._checked(given, tuple(layers), lambda x: (models or {}).get(x) or load(x))
        except BadKeyError as error:
            sources = [x.source for x in layers if lookup(x.table, error.key) is not None]
            source = sources[-1] if sources else layers[0].source
            raise InputError(": ".join(filter(None, [source, error.key, error.problem]))) from None
        return made._with_laws_read()

    def _with_laws_read(self) -> "Scenario":
        """Read the laws that the layers name last. A later layer may have replaced their model."""
        layers = list(self.layers)
        if (k := _last_with(LAWS, layers)) < 0:
            return self
        layers[k] = with_laws_read(
            layers[k], self.model if k >= _last_with("model", layers) else None
        )
        return replace(self, layers=tuple(layers))

    @classmethod
    def _checked(
        cls, given: dict[str, Any], layers: tuple[Layer, ...], load: Callable[[str], Model]
    ) -> "Scenario":
        if given.get("format", FORMAT) != FORMAT:
            raise BadKeyError("format", f"this Safehold reads format {FORMAT}; upgrade it")
        if "model" not in given:
            convert({**given, "model": ""})  # A misspelling of it is the better message.
            raise BadKeyError("model", f"missing; name FILE.py:NAME or {suggest('', BUILT_IN)}")
        own = convert(_with_lists(given))
        model = _model(own.model, "model", load)
        plant_model = _model(own.plant.model, "plant.model", load) if own.plant.model else model
        defaults = dict(model.defaults)
        if own.trace.file:
            defaults.pop("duration", None)
        keys = convert(_with_lists(merged := overlay(defaults, given)))
        scenario = cls(keys, model, plant_model, layers)
        check(scenario)
        if keys.sampling.max_hold is None:
            sampling = replace_keys(keys.sampling, max_hold=_MAX_HOLD[keys.sampling.kind])
            scenario = scenario.with_keys(sampling=sampling)
        if keys.filter.mode == "backup" and lookup(merged, "budget.solve_us") is None:
            quarter_period_us = 250_000 / keys.sampling.rate
            budget = replace_keys(keys.budget, solve_us=quarter_period_us)
            scenario = scenario.with_keys(budget=budget)
        return scenario

    def changed(self, changes: Mapping[str, Any], source: str = "--set") -> "Scenario":
        """This scenario with other values for some dotted keys. No model is loaded again."""
        return self.from_layers([*self.layers, Layer.of(source, changes)], self.loaded)

    @property
    def loaded(self) -> dict[str, Model]:
        """The symbolic models, by the references that name them."""
        return {
            self.keys.model: model_of(self.model),
            self.keys.plant.model or "": model_of(self.plant_model),
        }

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the symbolic models, since their stored form is what lasts."""
        return vars(self) | {key: model_of(getattr(self, key)) for key in _MODELS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state | {key: compiled_of(state[key]) for key in _MODELS})

    def with_keys(self, **keys: Any) -> "Scenario":
        """This scenario with whole top-level keys replaced, unchecked."""
        return replace(self, keys=replace_keys(self.keys, **keys))

    @cached_property
    def values(self) -> Values:
        return self.model.values(self.keys.parameters)

    @cached_property
    def plant_values(self) -> Values:
        if self.keys.plant.outside:  # `plant.parameters` are its own.
            return self.values
        known = self.plant_model.parameters
        shared = {key: value for key, value in self.keys.parameters.items() if key in known}
        return self.plant_model.values(shared | self.keys.plant.parameters)

    @property
    def plant_differs(self) -> bool:
        """Whether the scenario's plant is anything but the filter's model."""
        is_other = bool(self.keys.plant.model or self.keys.plant.outside)
        return is_other or self.plant_values.parameters != self.values.parameters

    @property
    def filter_keywords(self) -> dict[str, Any]:
        """The filter's settings that this scenario gives, by their names as keywords."""
        tables = ((name, getattr(self.keys, row.table or "")) for name, row in KEYWORDS.items())
        given = {name: getattr(table, name) for name, table in tables}
        return {name: value for name, value in given.items() if value is not None}

    @cached_property
    def settings(self) -> Settings:
        return Settings().changed(self.model.states, self.filter_keywords)

    @cached_property
    def tolerances(self) -> dict[str, float]:
        """How far below zero each barrier may read and still be safe. The plant's own are here."""
        start = self.keys.initial
        ours = barrier_tolerances(self.model, self.values, start)
        theirs = barrier_tolerances(self.plant_model, self.plant_values, start)
        return ours | {name: tolerance for name, tolerance in theirs.items() if name not in ours}

    @property
    def watchdog(self) -> float:
        """Seconds without a command after which the plant applies the fallback.

        In a mode with a guarantee it is the longest hold, unless a desktop could not keep to that.
        """
        s = self.settings
        extra = _DESKTOP_LATENESS if self.keys.filter.mode in ENCLOSING else max(2 * s.period, 0.1)
        return self.keys.link.watchdog or max(s.longest_hold, s.period + extra) + 1e-6

    @property
    def watchdog_as_kept(self) -> float:
        """The watchdog's time as a plant keeps it, in whole microseconds."""
        return round(self.watchdog * 1e6) / 1e6

    @property
    def stale_after(self) -> float:
        """The age in seconds at which a state, or the command that answers it, is discarded."""
        s = self.settings
        if self.keys.filter.mode in ENCLOSING and not self.keys.link.watchdog:
            return s.delay + max(s.jitter + 2e-6, s.period - 2e-6, _DESKTOP_LATENESS)
        return s.delay + self.watchdog

    @property
    def timeout(self) -> float:
        """Seconds of silence after which either end gives the link up."""
        outages = [min(end - start, 60.0) for start, end in self.keys.faults.outages]
        waits = max(outages, default=0.0) + self.plant_timeout * bool(self.keys.plant.outside)
        return self.keys.link.timeout or 5.0 + waits + 2 * self.settings.period

    @property
    def plant_timeout(self) -> float:
        """Seconds after which a step of an outside plant has hung."""
        return self.keys.plant.timeout or 5.0

    def filter_arguments(self, mode: str | None = None) -> dict[str, Any]:
        """The arguments of this scenario's `SafetyFilter`: those that its mode reads."""
        chosen, mode = self.keys.filter, mode or self.keys.filter.mode
        return {
            **{"model": model_of(self.model), "mode": mode, "parameters": self.keys.parameters},
            **{"solver": chosen.solver, "backend": chosen.backend},
            **{k: v for k, v in self.filter_keywords.items() if mode in KEYWORDS[k].modes},
        }

    def require_filter(self) -> None:
        """Refuse at once a filter that cannot run here, before anything is built for the run."""
        if self.keys.filter.mode == "backup":
            require_backup_to_run(self.model, self.keys.filter.backend)

    @property
    def finds_laws(self) -> bool:
        return self.keys.filter.mode == "backup" and not self.model.has_backup

    @property
    def purpose(self) -> str:
        """A digest of all that its laws are found for."""
        return purpose_of(self.model, self.values, self.settings)

    @property
    def laws_text(self) -> bytes:
        """The laws.json that it holds, if any, whatever those laws were found for."""
        k = _last_with(LAWS, self.layers)
        return b"" if k < 0 else self.layers[k].table[LAWS] or b""

    @property
    def laws_in_turn(self) -> tuple[Laws, ...]:
        """The laws that it holds, unless it has been changed in what they were found for."""
        stored = self.finds_laws and self.laws_text and decoded(self.laws_text)
        return stored.in_turn if stored and stored.found_for == self.purpose else ()

    @property
    def laws(self) -> Laws | None:
        """The laws that its filter and its proof begin with. Without them, each seeks its own."""
        return next(iter(self.laws_in_turn), None)

    def holding(self, *in_turn: Laws) -> "Scenario":
        """This scenario with these laws as its own."""
        if not in_turn or in_turn == self.laws_in_turn:
            return self
        return replace(self, layers=(*self.layers, laws_layer(self.model, self.purpose, in_turn)))

    def with_laws(self, rounding: float = 0.0, *, computes_lags: bool = False) -> "Scenario":
        """This scenario holding the laws of its filter, which are sought if need be.

        Any that the filter takes in their place come after them: for a link that rounds by the
        fraction `rounding`, and then for lagged states that it computes.
        """
        if not self.finds_laws:
            return self
        parameters, in_turn = tuple(self.values.parameters.values()), [self.laws]
        rounded = replace(self.settings, rounding=rounding)
        computed = len(lagged_inputs(self.model)) * computes_lags
        for settings in dict.fromkeys(
            [self.settings, rounded, replace(rounded, computed=computed)]
        ):
            in_turn.append(aim_of(self.model, parameters, settings, in_turn[-1]).laws)
        return self.holding(*(cast(Laws, laws) for laws, _ in groupby(in_turn[1:])))

    def make_filter(self, mode: str | None = None) -> SafetyFilter:
        with using_laws(self.laws, self.laws_in_turn[1:] if self.is_replayed else None):
            return SafetyFilter(**self.filter_arguments(mode))

    def table(self) -> dict[str, Any]:
        """Every setting in force, as TOML would hold it."""
        whole = {"parameters": dict(self.values.parameters)}
        return merge(_without_none(msgspec.to_builtins(self.keys)), whole)


def with_default_starts(
    scenario: Scenario, given: Mapping[str, float], parameters: Mapping[str, float]
) -> dict[str, float]:
    """`given`, and the models' starting values for other states. Each may use earlier ones."""
    start = dict(given)
    for name, formula in (scenario.plant_model.starts | scenario.model.starts).items():
        known = {**parameters, **start}
        if name not in start and known.keys() >= set(formula["names"]):
            start[name] = value_of(formula, known)
    return start


def _last_with(key: str, layers: Sequence[Layer]) -> int:
    """The index of the last layer that has this top-level key, or -1."""
    return max((k for k, layer in enumerate(layers) if key in layer.table), default=-1)


def _model(reference: str, key: str, load: Callable[[str], Model]) -> CompiledModel:
    try:
        return compiled_of(load(reference))
    except InputError as error:
        raise BadKeyError(key, str(error)) from None


def _with_lists(table: dict[str, Any]) -> dict[str, Any]:
    """A lone number serves as the desired value of a single input."""
    desired = lookup(table, "filter.desired")
    is_lone = isinstance(desired, int | float)
    return merge(table, {"filter": {"desired": [desired]}}) if is_lone else table


def _without_none(table: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _without_none(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }
