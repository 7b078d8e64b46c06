"""What `safehold models` says of a model, as plain data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from safehold.describing.laws import laws_facts
from safehold_runtime.errors import SafeholdError
from safehold_runtime.model.definition.class_k import applied
from safehold_runtime.model.definition.model import Model, model_of
from safehold_runtime.model.storage.data import BUILT_IN
from safehold_runtime.model.storage.loading import load_model
from safehold_runtime.model.symbolic.expressions import real_symbol, written
from safehold_runtime.scenario import Scenario, load_scenario
from safehold_runtime.scenario.layers import Layer, lookup
from safehold_runtime.scenario.loading import override_layer

_AS_BACKUP = {"filter.mode": "backup", "sampling.kind": "periodic"}


class Described:
    """A model, named by itself or by a scenario, with the keys that its laws would be found for."""

    def __init__(self, name: str, overrides: Sequence[str] = ()) -> None:
        self._is_built_in, self._parameters = name in BUILT_IN, dict[str, float]()
        if name not in BUILT_IN and (Path(name).is_dir() or name.endswith(".toml")):
            scenario = load_scenario(name, overrides)
            self._layers, self._models = scenario.layers, scenario.loaded
            self._model, self._parameters = model_of(scenario.model), scenario.keys.parameters
            return
        self._model = load_model(name)
        self._layers = (Layer(name, {"model": name}), *map(override_layer, overrides))
        self._models = {name: self._model}
        if overrides:
            self._parameters = Scenario.from_layers(self._layers, self._models).keys.parameters

    def facts(self) -> dict[str, Any]:
        return _facts(self._model, self._parameters)

    def laws(self, is_wanted: bool | None) -> dict[str, Any]:
        """The found laws, or a note of why there are none.

        A search takes seconds. So unless it is asked for, none is made where the filter has another
        mode, or for a built-in.
        """
        none: dict[str, Any] = {"found_for": None, "laws": [], "laws_note": ""}
        tables = [self._model.defaults, *(layer.table for layer in self._layers)]
        modes = [mode for table in tables if (mode := lookup(table, "filter.mode"))]
        is_used = modes[-1] == "backup" if modes else not self._is_built_in
        if self._model.backup or not self._model.barriers or is_wanted is False:
            return none
        if not (is_wanted or is_used):
            return none | {"laws_note": "none is given, and --laws shows those that would be found"}
        try:
            layers = [*self._layers, Layer.of("--laws", _AS_BACKUP)]
            return none | laws_facts(Scenario.from_layers(layers, self._models))
        except SafeholdError as error:
            return none | {"laws_note": f"none is given, and none could be found: {error}"}


def _facts(model: Model, parameters: dict[str, float]) -> dict[str, Any]:
    values = model.values(parameters)
    h = real_symbol("level" if "h" in model.parameters else "h")
    return {
        "name": model.name,
        "states": list(model.states),
        "inputs": dict(zip(model.input_names, values.limits, strict=True)),
        "disturbances": dict(zip(map(str, model.disturbances), values.disturbances, strict=True)),
        "region": dict(zip(model.states, values.region, strict=True)),
        "region_inequalities": {k: written(e) for k, e in model.region_inequalities.items()},
        "dynamics": {str(x): written(rate) for x, rate in model.dynamics.items()},
        "barriers": {name: written(h) for name, h in model.barriers.items()},
        "relative_degree": dict(model.relative_degree),
        "alphas": {name: written(applied(alpha, h)) for name, alpha in model.alphas.items()},
        "constraints": {name: written(expr) for name, expr in model.constraints.items()},
        "objectives": {
            name: {part: written(expr) for part, expr in vars(objective).items()}
            for name, objective in model.objectives.items()
        },
        "weights": {str(u): written(weight) for u, weight in model.weights.items()},
        "nominal": {str(u): written(expr) for u, expr in model.nominal.items()},
        "backup": {str(key): written(expr) for key, expr in model.backup.items()},
        "regulated": list(model.regulated),
        "parameters": dict(values.parameters),
        "units": dict(model.units),
    }
