"""A control-affine system x' = f(x, d) + g(x, d) u and the barriers h(x) >= 0 that it must keep.

The filter, the emulated plant, the proof and the firmware all come from one `Model`.
"""

import json
import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from safehold_runtime.errors import InputError, ModelError, suggest
from safehold_runtime.model.arguments import among, numbers
from safehold_runtime.model.equations import DECLARING, Equations, barriers_by_name
from safehold_runtime.model.expressions import Expr, Symbol, evaluate, parts_of
from safehold_runtime.model.form import arguments_from_data, equations_to_data
from safehold_runtime.model.sharing import symbols_in
from safehold_runtime.model.structure import listed, structure_of
from safehold_runtime.model.values import Values, values_of


class Model(Equations):
    """A system, its limits and its barriers, as SymPy expressions. It never changes once built.

    Keys are symbols, their names, or vectors of them. Limits, bounds, floors and the fallback may
    use parameters.

    >>> import sympy as sp, safehold as sh
    >>> p, v, u = sp.symbols("p v u")
    >>> sh.Model(dynamics={p: v, v: u}, inputs={u: (-2, 2)}, barriers={"wall": 10 - p}, name="cart")
    <Model cart: states p, v; inputs u; barriers wall>

    Args:
        dynamics: each state's time derivative. The order of the keys is the order of the state.
            Or vectors: (x, rates), or (x, f, g) for x' = f + g u.
        inputs: each input's (lower, upper) limits. None or infinity leaves a side open.
            Or the inputs alone, with no limits.
        barriers: by name, safe where >= 0: an expression, or a `Barrier` with its own alpha.
            A vector gives one for each entry. None makes a model that can only be emulated, as
            a scenario's `plant.model`.
        region: where the system operates, and where proofs hold: (lower, upper) for states or for
            expressions in them, or inequalities.
        nominal: the desired input when the caller gives none. Zero by default.
        fallback: the input for when nothing better is known. By default, nearest to zero.
        parameters: default values. They can change later without a rebuild.
        disturbances: (lower, upper) bounds on unknown signals in the dynamics.
        floors: values below which a state cannot fall, as a braking car's speed stops at zero.
        constraints: by name, >= 0 at each sample and affine in the inputs. They are never eased.
        objectives: by name, an `Objective`: a soft control Lyapunov condition.
        weights: of each input in the cost, sum(weight (u - desired)^2). 1 by default.
        units: a label for any name, shown in reports and generated code.
        name: a label for the model.
        defaults: scenario keys that apply unless a scenario says otherwise.
    """

    def __init__(
        self,
        *,
        dynamics: Any,
        inputs: Any,
        barriers: Any,
        region: Any = None,
        nominal: Any = None,
        fallback: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        disturbances: Mapping[Any, Any] | None = None,
        floors: Mapping[Any, Any] | None = None,
        constraints: Any = None,
        objectives: Mapping[str, Any] | None = None,
        weights: Any = None,
        units: Mapping[Any, str] | None = None,
        name: str = "model",
        defaults: Mapping[str, Any] | None = None,
    ) -> None:
        self._build({key: value for key, value in locals().items() if key != "self"})

    def _build(self, arguments: Mapping[str, Any], known: Collection[Symbol] = ()) -> None:
        Equations.__init__(self, arguments, known)
        physics = parts_of(*self.dynamics.values(), *self.barriers.values())
        fixed = set(self._constants.values())
        self._fixed_powers = [p for p in physics if p.is_Pow and symbols_in(p) <= fixed]
        self._last_values: Values | None = None  # Each run of a sweep asks for the same again.
        self._constant_heights: Mapping[str, Expr] = {}
        self.values()
        degrees, self._constant_heights = structure_of(self)
        self.relative_degree = MappingProxyType(degrees)
        self._drop_constant_barriers()

    def _drop_constant_barriers(self) -> None:
        given, heights = self._all_barriers, self._constant_heights
        self.barriers = MappingProxyType({k: h for k, h in given.items() if k not in heights})
        self.constant_barriers = MappingProxyType({name: given[name] for name in heights})
        self._require_constants_safe(self.parameters)
        if heights and not self.barriers:
            raise ModelError(f"no barrier depends on the state: {listed(list(heights))}")
        if heights:
            note = f"a barrier that is constant and safe is dropped: {listed(list(heights))}"
            warnings.warn(note, stacklevel=4)

    def _require_constants_safe(self, parameters: Mapping[str, float]) -> None:
        for name, h in self._constant_heights.items():
            if not (height := evaluate(h, parameters)) >= 0:
                used = {key: x for key, x in parameters.items() if h.has(self._symbols[key])}
                raise ModelError(
                    f"barrier {name!r} is {height:g} at every state, so no state is safe"
                    + f" with these parameters: {used}" * bool(used)
                )

    def replace(self, **changes: Any) -> "Model":
        """A new model with these arguments in place of this one's. Each is replaced whole.

        >>> import safehold as sh
        >>> road = sh.load_model("acc-road")
        >>> road.replace(disturbances={"a_lead": (-9, 4)}).values().disturbances
        ((-9.0, 4.0),)
        """
        arguments = self._arguments()
        for key in changes.keys() - arguments.keys():
            raise TypeError(f"replace() got an unknown argument {key!r}; {suggest(key, arguments)}")
        keys = [key for table in DECLARING for key in arguments[table]]
        known = {*self._symbols.values(), *keys}
        if "barriers" in changes and "units" not in changes:  # Those of the old ones go with them.
            kept = barriers_by_name(changes["barriers"])[0]
            gone = self._all_barriers.keys() - kept.keys() - self._symbols.keys()
            arguments["units"] = {key: unit for key, unit in self.units.items() if key not in gone}
        model = object.__new__(Model)
        model._build(arguments | changes, known)
        return model

    def values(self, parameters: Mapping[Any, float] | None = None) -> Values:
        """The limits, bounds and floors as numbers, with `parameters` in place of the defaults.

        >>> import safehold as sh
        >>> sh.load_model("acc-road").values({"m": 1000}).limits
        ((-7000.0, 2500.0),)
        """
        changes = among(parameters, "parameters", self.parameters, InputError)
        merged = {**self.parameters, **numbers(changes, InputError)}
        if (last := self._last_values) is None or last.parameters != merged:
            for power in self._fixed_powers:
                if not math.isfinite(evaluate(power, merged)):
                    used = {symbol.name: merged[symbol.name] for symbol in power.free_symbols}
                    raise ModelError(f"{power} is undefined with these parameters: {used}")
            self._require_constants_safe(merged)
            self.continuity.require(merged)
            last = self._last_values = values_of(self, merged)
        return replace(last, parameters=merged)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (json.dumps(equations_to_data(self)), dict(self.defaults))

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: states {', '.join(self.states)}; "
            f"inputs {', '.join(self.input_names)}; barriers {', '.join(self.barriers)}>"
        )


def model_from_data(data: Mapping[str, Any]) -> Model:
    with warnings.catch_warnings(action="ignore"):  # Its author has had them.
        return Model(**arguments_from_data(data))


_restored: dict[tuple[str, str], Model] = {}


def _restore(text: str, defaults: dict[str, Any]) -> Model:
    """Unpickle a model. A process makes each one once, so its generated code is reused."""
    key = text, repr(defaults)
    if key not in _restored:
        model = _restored[key] = model_from_data(json.loads(text))
        model.defaults = MappingProxyType(defaults)
    return _restored[key]
