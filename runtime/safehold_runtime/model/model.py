"""A control-affine system x' = f(x, d) + g(x, d) u and the barriers h(x) >= 0 that it must keep.

The filter, the emulated plant, the proof and the firmware all come from one `Model`.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import sympy as sp

from safehold_runtime import limits
from safehold_runtime.errors import InputError, ModelError
from safehold_runtime.model.arguments import (
    Range,
    among,
    barrier_name,
    by_name,
    exact_range,
    label,
    nearest_zero,
    numbers,
    per_input,
    plain,
    symbols_for,
)
from safehold_runtime.model.expressions import (
    JUMPING,
    KINKED,
    Expr,
    Symbol,
    evaluate,
    exact,
)
from safehold_runtime.model.lie import relative_degree, require_affine


@dataclass(frozen=True)
class Values:
    """A model's ranges as numbers, for one set of parameters. Tuples are in the model's order."""

    parameters: Mapping[str, float]
    limits: tuple[tuple[float, float], ...]
    fallback: tuple[float, ...]
    disturbances: tuple[tuple[float, float], ...]
    region: tuple[tuple[float, float], ...]
    floors: tuple[float, ...]


class Model:
    """A system, its limits and its barriers, as SymPy expressions. It never changes once built.

    Keys are symbols or their names. Limits, bounds, floors and the fallback may use parameters.

    Args:
        dynamics: each state's time derivative. The order of the keys is the order of the state.
        inputs: each input's (lower, upper) limits. None or infinity leaves a side open.
        barriers: by name, safe where >= 0. The input must act within two derivatives.
            None makes a model that can only be emulated, as a scenario's `plant.model`.
        region: (lower, upper) for the states: where the system operates, and where proofs hold.
        nominal: the desired input when the caller gives none. Zero by default.
        fallback: the input for when nothing better is known. By default, nearest to zero.
        parameters: default values. They can change later without a rebuild.
        disturbances: (lower, upper) bounds on unknown signals in the dynamics.
        floors: values below which a state cannot fall, as a braking car's speed stops at zero.
        units: a label for any name, shown in reports and generated code.
        name: a label for the model.
        defaults: scenario keys that apply unless a scenario says otherwise.
    """

    def __init__(
        self,
        *,
        dynamics: Mapping[Any, Any],
        inputs: Mapping[Any, Any],
        barriers: Mapping[str, Any] | None,
        region: Mapping[Any, Any] | None = None,
        nominal: Any = None,
        fallback: Any = None,
        parameters: Mapping[Any, float] | None = None,
        disturbances: Mapping[Any, Any] | None = None,
        floors: Mapping[Any, Any] | None = None,
        units: Mapping[Any, str] | None = None,
        name: str = "model",
        defaults: Mapping[str, Any] | None = None,
    ) -> None:
        dynamics = by_name(dynamics, "dynamics", limits.STATES, required=True)
        inputs = by_name(inputs, "inputs", limits.INPUTS, required=True)
        barriers = by_name(barriers, "barriers", limits.BARRIERS, required=barriers is not None)
        parameters = by_name(parameters, "parameters", limits.PARAMETERS)
        disturbances = by_name(disturbances, "disturbances", limits.DISTURBANCES)
        everything = symbols_for([*dynamics, *inputs, *disturbances, *parameters])
        constants = {key: everything[key] for key in parameters}
        visible = {key: everything[key] for key in [*dynamics, *parameters]}

        def constant(value: object, where: str) -> Expr:
            return exact(value, constants, where, "parameters")

        def of_state(value: object, where: str) -> Expr:
            return exact(value, visible, where, "states and parameters")

        def ranges(given: Mapping[str, Any], keys: Iterable[str], what: str) -> dict[Symbol, Range]:
            return {
                everything[key]: exact_range(given.get(key), f"the {what} of {key!r}", constants)
                for key in keys
            }

        self.name = label(name, "the model's name")
        self.states, self.input_names = tuple(dynamics), tuple(inputs)
        self.dynamics: Mapping[Symbol, Expr] = MappingProxyType(
            {
                everything[key]: exact(
                    rate,
                    everything,
                    f"the dynamics of {key!r}",
                    "states, inputs, parameters and disturbances",
                )
                for key, rate in dynamics.items()
            }
        )
        self.inputs = MappingProxyType(ranges(inputs, inputs, "limits"))
        self.disturbances = MappingProxyType(ranges(disturbances, disturbances, "bounds"))
        self.region = MappingProxyType(
            ranges(among(region, "region", dynamics), dynamics, "region")
        )
        self.barriers: Mapping[str, Expr] = MappingProxyType(
            {barrier_name(key): of_state(h, f"barrier {key!r}") for key, h in barriers.items()}
        )
        self.floors: Mapping[Symbol, Expr] = MappingProxyType(
            {
                everything[key]: constant(floor, f"the floor of {key!r}")
                for key, floor in among(floors, "floors", dynamics).items()
            }
        )
        nominal = per_input(nominal, "nominal", self.input_names)
        self.nominal: Mapping[Symbol, Expr] = MappingProxyType(
            {u: of_state(nominal.get(u.name, 0), f"the nominal {u.name!r}") for u in self.inputs}
        )
        fallback = per_input(fallback, "fallback", self.input_names)
        self.fallback: Mapping[Symbol, Expr] = MappingProxyType(
            {
                u: constant(fallback[u.name], f"the fallback of {u.name!r}")
                if u.name in fallback
                else nearest_zero(*self.inputs[u])
                for u in self.inputs
            }
        )
        self.parameters = MappingProxyType(numbers(parameters, ModelError))
        self.units = MappingProxyType(
            {
                key: label(unit, f"the unit of {key!r}")
                for key, unit in among(units, "units", {**everything, **barriers}).items()
            }
        )
        self.defaults: Mapping[str, Any] = MappingProxyType(plain(by_name(defaults, "defaults")))
        for table in ("filter", "sampling"):
            by_name(self.defaults.get(table), f"defaults[{table!r}]")
        starts = among(self.defaults.get("initial"), "defaults['initial']", dynamics)
        for key, start in starts.items():
            of_state(start, f"the initial {key!r}")

        physics = [*self.dynamics.values(), *self.barriers.values()]
        powers = {power for expr in physics for power in expr.atoms(sp.Pow)}
        self._fixed_powers = [p for p in powers if p.free_symbols <= set(constants.values())]
        self._last_values: Values | None = None  # Each run of a sweep asks for the same again.
        self.values()
        require_affine(self.dynamics, list(self.inputs), list(self.disturbances))
        self.relative_degree = MappingProxyType({key: self._degree(key) for key in self.barriers})

    def _degree(self, name: str) -> int:
        h = self.barriers[name]
        if jump := next((head for head in JUMPING if h.has(head)), None):
            raise ModelError(
                f"barrier {name!r} uses {jump.__name__}, which can jump; it must be continuous"
            )
        degree = relative_degree(h, self.dynamics, list(self.inputs))
        if degree is None:
            raise ModelError(
                f"no input reaches barrier {name!r} within two derivatives; "
                "Safehold handles relative degree 1 and 2"
            )
        moved = [self.dynamics[x] for x in h.free_symbols if x in self.dynamics]
        rough = [head for head in KINKED if h.has(head)]
        rough += [head for head in JUMPING if any(rate.has(head) for rate in moved)]
        if degree == 2 and rough:
            raise ModelError(
                f"barrier {name!r} has relative degree 2, so its rate must be continuous, and "
                f"{rough[0].__name__} breaks that; write each smooth piece as its own barrier"
            )
        return degree

    def values(self, parameters: Mapping[Any, float] | None = None) -> Values:
        """The limits, bounds and floors as numbers, with `parameters` in place of the defaults."""
        changes = among(parameters, "parameters", self.parameters, InputError)
        merged = {**self.parameters, **numbers(changes, InputError)}
        if (last := self._last_values) is None or last.parameters != merged:
            last = self._last_values = self._evaluated(merged)
        return replace(last, parameters=merged)

    def _evaluated(self, merged: Mapping[str, float]) -> Values:
        def numeric(ranges: Mapping[Symbol, Range], what: str) -> tuple[tuple[float, float], ...]:
            pairs = tuple(
                (evaluate(lo, merged), evaluate(hi, merged)) for lo, hi in ranges.values()
            )
            for (symbol, sides), pair in zip(ranges.items(), pairs, strict=True):
                if not pair[0] <= pair[1] or any(
                    math.isinf(number) and not side.is_infinite
                    for side, number in zip(sides, pair, strict=True)
                ):
                    raise ModelError(f"the {what} of {symbol.name!r} must be in order; got {pair}")
            return pairs

        for power in self._fixed_powers:
            if not math.isfinite(evaluate(power, merged)):
                used = {symbol.name: merged[symbol.name] for symbol in power.free_symbols}
                raise ModelError(f"{power} is undefined with these parameters: {used}")
        values = Values(
            parameters=dict(merged),
            limits=numeric(self.inputs, "limits"),
            fallback=tuple(evaluate(expr, merged) for expr in self.fallback.values()),
            disturbances=numeric(self.disturbances, "bounds"),
            region=numeric(self.region, "region"),
            floors=tuple(evaluate(self.floors.get(x, -sp.oo), merged) for x in self.dynamics),
        )
        for key, u, (lo, hi) in zip(self.input_names, values.fallback, values.limits, strict=True):
            if not (lo <= u <= hi and math.isfinite(u)):
                raise ModelError(f"the fallback of {key!r}, {u}, is outside its limits {lo, hi}")
        for d, bounds in zip(self.disturbances, values.disturbances, strict=True):
            if not math.isfinite(bounds[1] - bounds[0]):
                raise ModelError(f"disturbance {d.name!r} needs finite bounds; got {bounds}")
        for key, floor in zip(self.states, values.floors, strict=True):
            if not floor < math.inf:
                raise ModelError(f"the floor of {key!r} is {floor}; expected a finite number")
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        from safehold_runtime.model.data import model_to_json, restore

        return restore, (model_to_json(self), dict(self.defaults))

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: states {', '.join(self.states)}; "
            f"inputs {', '.join(self.input_names)}; barriers {', '.join(self.barriers)}>"
        )
