"""The changes to a scenario that are worth trying when its proof fails, each kind least first."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from msgspec.structs import replace as replace_keys

from safehold_runtime.errors import ModelError
from safehold_runtime.model.definition.model import Model, compiled_of, model_of
from safehold_runtime.proof.premises import scenario_objections
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.checks import check
from safehold_runtime.scenario.diagnosis import BadKeyError

STEPS = (2, 4, 10)
_ALPHA_STEPS = (*STEPS, 30, 100, 300, 1000, 3000, 10_000)
_LEAST_ALPHA_SHARE = 0.01
"""No alpha is tried that is less than this share of the scenario's."""


@dataclass(frozen=True)
class Change:
    words: str
    keys: dict[str, Any] = field(default_factory=dict)
    """New values of the scenario's keys, as `--set` would hold them."""
    model: Model | None = None
    """Or else a model in place of the scenario's."""

    def and_then(self, other: "Change") -> "Change":
        """Both, in words. They keep their keys only if neither is an edit of the model."""
        keys = self.keys | other.keys if self.keys and other.keys else {}
        return Change(f"{self.words} and {other.words}", keys)

    def of(self, scenario: Scenario) -> Scenario:
        """The scenario after this change, unchecked."""
        if self.model:
            compiled = compiled_of(self.model)
            return replace(scenario, model=compiled, plant_model=compiled)
        for key, value in self.keys.items():
            table, name = key.split(".")
            changed = replace_keys(getattr(scenario.keys, table), **{name: value})
            scenario = scenario.with_keys(**{table: changed})
        return scenario


def mode_hold(scenario: Scenario) -> Iterator[Change]:
    if scenario.keys.filter.mode != "hold":
        yield Change("mode `hold`", {"filter.mode": "hold"})


def mode_backup(scenario: Scenario) -> Change:
    if scenario.keys.sampling.kind == "periodic":
        return Change("mode `backup`", {"filter.mode": "backup"})
    keys = {"filter.mode": "backup", "sampling.kind": "periodic"}
    return Change("mode `backup` and periodic sampling", keys)


def no_backup(scenario: Scenario) -> Iterator[Change]:
    """The model without its own backup, so that mode `backup` finds its laws."""
    if scenario.model.has_backup:
        yield from _edited(scenario, "the model's `backup=` left out", backup=None)


def lower_alphas(scenario: Scenario) -> Iterator[Change]:
    steps = (step for step in _ALPHA_STEPS if step * _LEAST_ALPHA_SHARE <= 1)
    return _alphas(scenario, "lower", [scenario.settings.alpha / step for step in steps])


def higher_alphas(scenario: Scenario) -> Iterator[Change]:
    """They end at the sampling rate, since a level may then be used up within one period."""
    alphas = (scenario.settings.alpha * step for step in _ALPHA_STEPS)
    return _alphas(scenario, "higher", [a for a in alphas if a <= scenario.keys.sampling.rate])


def _alphas(scenario: Scenario, way: str, alphas: list[float]) -> Iterator[Change]:
    model = model_of(scenario.model)
    if scenario.keys.filter.mode != "off" and model.barriers.keys() - model.alphas.keys():
        for alpha in map(_rounded, alphas):
            yield Change(f"a {way} alpha, {alpha:g}", {"filter.alpha": alpha})


def at_rate(rate: float) -> Change:
    return Change(f"a rate of {rate:g} Hz", {"sampling.rate": rate})


def at_epsilon(epsilon: float) -> Change:
    return Change(f"an epsilon of {epsilon:g}", {"filter.epsilon": epsilon})


def faults_declared(scenario: Scenario) -> Change | None:
    """The change under which `uncertainty` and `faults` agree, if that is all that is amiss.

    Nothing that the scenario declares or injects is made less.
    """
    declared, faults = scenario.keys.uncertainty, scenario.keys.faults
    keys: dict[str, Any] = {}
    if faults.delay < declared.delay:
        keys["faults.delay"] = declared.delay
    elif faults.delay + faults.jitter > declared.delay + declared.jitter:
        keys["uncertainty.delay"] = faults.delay
    if faults.jitter > declared.jitter:
        keys["uncertainty.jitter"] = faults.jitter
    if more := {x: size for x, size in faults.noise.items() if size > declared.noise.get(x, 0)}:
        keys["uncertainty.noise"] = declared.noise | more
    change = Change("`uncertainty` and `faults` made to agree", keys)
    try:
        check(changed := change.of(scenario))
    except BadKeyError:
        return None
    return None if any(scenario_objections(changed)) else change


def less_jitter(scenario: Scenario, steps: Sequence[int] = STEPS) -> Iterator[Change]:
    declared, injected = scenario.keys.uncertainty.jitter, scenario.keys.faults.jitter
    for step in steps if declared else ():
        jitter = _rounded(declared / step)
        faults = {"faults.jitter": jitter} if injected > jitter else {}
        yield Change(f"less jitter, {jitter:g} s", {"uncertainty.jitter": jitter} | faults)


def less_noise(scenario: Scenario, steps: Sequence[int] = STEPS) -> Iterator[Change]:
    tables = {"uncertainty": scenario.keys.uncertainty.noise, "faults": scenario.keys.faults.noise}
    for step in steps if any(scenario.settings.noise) else ():
        keys = {
            f"{table}.noise": {x: _rounded(size / step) for x, size in noise.items()}
            for table, noise in tables.items()
            if noise
        }
        yield Change(f"1/{step} of the noise", keys)


def wider_limits(scenario: Scenario, steps: Sequence[int] = STEPS[::2]) -> Iterator[Change]:
    """Each needs a new model to be built, so there are few."""
    model = model_of(scenario.model)
    if not all(math.isfinite(hi - lo) for lo, hi in scenario.values.limits):
        return
    for times in steps:
        inputs = {
            u: tuple(model.fallback[u] + times * (side - model.fallback[u]) for side in pair)
            for u, pair in model.inputs.items()
        }
        words = f"input limits {times} times as far from the fallback"
        yield from _edited(scenario, words, inputs=inputs, fallback=dict(model.fallback))


def _edited(scenario: Scenario, words: str, **arguments: Any) -> list[Change]:
    """The change to a model with these arguments, or none if that model is refused."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They are not of the user's own model.
            return [Change(words, model=model_of(scenario.model).replace(**arguments))]
    except ModelError:
        return []


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
