"""A control-affine system x' = f(x, d) + g(x, d) u and the barriers h(x) >= 0 that it must keep.

The filter, the emulated plant, the proof and the firmware all come from one `Model`.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from types import MappingProxyType
from typing import Any

import sympy as sp

from safehold import limits
from safehold.errors import InputError, ModelError, suggest
from safehold.expressions import (
    JUMPING,
    KINKED,
    Expr,
    Symbol,
    evaluate,
    exact,
    largest,
    least,
    real_symbol,
    scalar,
)
from safehold.lie import relative_degree, require_affine

Range = tuple[Expr, Expr]
_EVERYTHING: Range = (-sp.oo, sp.oo)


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
        dynamics = _named(dynamics, "dynamics", limits.STATES, required=True)
        inputs = _named(inputs, "inputs", limits.INPUTS, required=True)
        barriers = _named(barriers, "barriers", limits.BARRIERS, required=barriers is not None)
        parameters = _named(parameters, "parameters", limits.PARAMETERS)
        disturbances = _named(disturbances, "disturbances", limits.DISTURBANCES)
        everything = _symbols([*dynamics, *inputs, *disturbances, *parameters])
        constants = {key: everything[key] for key in parameters}
        visible = {key: everything[key] for key in [*dynamics, *parameters]}

        def constant(value: object, where: str) -> Expr:
            return exact(value, constants, where, "parameters")

        def of_state(value: object, where: str) -> Expr:
            return exact(value, visible, where, "states and parameters")

        def ranges(given: Mapping[str, Any], keys: Iterable[str], what: str) -> dict[Symbol, Range]:
            return {
                everything[key]: _range(given.get(key), f"the {what} of {key!r}", constants)
                for key in keys
            }

        self.name = _label(name, "the model's name")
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
            ranges(_among(region, "region", dynamics), dynamics, "region")
        )
        self.barriers: Mapping[str, Expr] = MappingProxyType(
            {_barrier_name(key): of_state(h, f"barrier {key!r}") for key, h in barriers.items()}
        )
        self.floors: Mapping[Symbol, Expr] = MappingProxyType(
            {
                everything[key]: constant(floor, f"the floor of {key!r}")
                for key, floor in _among(floors, "floors", dynamics).items()
            }
        )
        nominal = _per_input(nominal, "nominal", self.input_names)
        self.nominal: Mapping[Symbol, Expr] = MappingProxyType(
            {u: of_state(nominal.get(u.name, 0), f"the nominal {u.name!r}") for u in self.inputs}
        )
        fallback = _per_input(fallback, "fallback", self.input_names)
        self.fallback: Mapping[Symbol, Expr] = MappingProxyType(
            {
                u: constant(fallback[u.name], f"the fallback of {u.name!r}")
                if u.name in fallback
                else _nearest_zero(*self.inputs[u])
                for u in self.inputs
            }
        )
        self.parameters = MappingProxyType(_numbers(parameters, ModelError))
        self.units = MappingProxyType(
            {
                key: _label(unit, f"the unit of {key!r}")
                for key, unit in _among(units, "units", {**everything, **barriers}).items()
            }
        )
        self.defaults: Mapping[str, Any] = MappingProxyType(_plain(_named(defaults, "defaults")))
        for table in ("filter", "sampling"):
            _named(self.defaults.get(table), f"defaults[{table!r}]")
        starts = _among(self.defaults.get("initial"), "defaults['initial']", dynamics)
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
        changes = _among(parameters, "parameters", self.parameters, InputError)
        merged = {**self.parameters, **_numbers(changes, InputError)}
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
        from safehold.model_data import model_to_json, restore

        return restore, (model_to_json(self), dict(self.defaults))

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: states {', '.join(self.states)}; "
            f"inputs {', '.join(self.input_names)}; barriers {', '.join(self.barriers)}>"
        )


def _named(
    given: Any, what: str, most: float = math.inf, *, required: bool = False
) -> dict[str, Any]:
    """`given` keyed by name."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise ModelError(f"{what} must be a dict; got {type(given).__name__}")
    if not required <= len(given) <= most:
        raise ModelError(f"{what} has {len(given)} entries; expected {required:d} to {most}")
    named = {}
    for key, value in given.items():
        if not isinstance(key, str | sp.Symbol):
            raise ModelError(f"a key of {what} is {key!r}; expected a symbol or its name")
        if (name := getattr(key, "name", key)) in named:
            raise ModelError(f"{what} has {name!r} twice")
        named[name] = value
    return named


def _among(
    given: Any, what: str, known: Mapping[str, Any], error: type[InputError] = ModelError
) -> dict[str, Any]:
    named = _named(given, what)
    for key in named.keys() - known.keys():
        raise error(f"{what} has the unknown name {key!r}; {suggest(key, known)}")
    return named


def _plain(value: Any) -> Any:
    """A copy as a scenario file would hold it: names for symbols, and Python's own numbers."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, sp.Expr) and value.is_comparable:
        return int(value) if value.is_Integer else float(value)
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


def _per_input(given: Any, what: str, inputs: tuple[str, ...]) -> dict[str, Any]:
    """A value for each input, from a dict, a sequence, or the one value of a single input."""
    if given is None or isinstance(given, Mapping):
        return _among(given, what, dict.fromkeys(inputs))
    several = isinstance(given, Sequence | sp.MatrixBase) or bool(getattr(given, "shape", ()))
    entries = list(given) if several and not isinstance(given, str) else [given]
    if len(entries) != len(inputs):
        raise ModelError(f"{what} has {len(entries)} entries; expected one for each of {inputs}")
    return dict(zip(inputs, entries, strict=True))


def _symbols(names: list[str]) -> dict[str, Symbol]:
    for i, name in enumerate(names):
        if not name.isidentifier() or len(name) > limits.NAME_LENGTH:
            raise ModelError(
                f"the name {name!r} is not allowed: use up to {limits.NAME_LENGTH} letters, "
                "digits and underscores, and no digit first"
            )
        if name in names[:i]:
            raise ModelError(f"{name!r} is more than one of state, input, disturbance, parameter")
    return {name: real_symbol(name) for name in names}


def _barrier_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w .-]*\w)?", name) or len(name) > limits.NAME_LENGTH:
        raise ModelError(
            f"the barrier name {name!r} is not allowed: use up to {limits.NAME_LENGTH} letters, "
            "digits and underscores, with spaces, dots or hyphens between them"
        )
    return name


def _label(text: object, where: str) -> str:
    if not (isinstance(text, str) and text.isprintable() and len(text) <= limits.NAME_LENGTH):
        raise ModelError(f"{where} must be one line of up to {limits.NAME_LENGTH} characters")
    return text


def _numbers(given: Mapping[str, Any], error: type[InputError]) -> dict[str, float]:
    given = {key: scalar(value) for key, value in given.items()}
    for key, value in given.items():
        number = isinstance(value, Real) or (isinstance(value, sp.Expr) and value.is_comparable)
        if isinstance(value, bool) or not (number and math.isfinite(value)):
            raise error(f"parameter {key!r} is {value!r}; expected a finite number")
    return {key: float(value) for key, value in given.items()}


def _range(given: Any, where: str, constants: Mapping[str, Symbol]) -> Range:
    try:
        lo, hi = (None, None) if given is None else given
    except (TypeError, ValueError):
        raise ModelError(f"{where} must be a pair (lower, upper); got {given!r}") from None
    lower, upper = (
        open_end
        if side is None or (isinstance(side, Real | sp.Expr) and side == open_end)
        else exact(side, constants, where, "parameters")
        for side, open_end in zip((scalar(lo), scalar(hi)), _EVERYTHING, strict=True)
    )
    return lower, upper


def _nearest_zero(lo: Expr, hi: Expr) -> Expr:
    if lo.is_comparable and hi.is_comparable:
        return min(max(sp.S.Zero, lo), hi)
    above = sp.S.Zero if lo.is_infinite else largest([sp.S.Zero, lo])
    return above if hi.is_infinite else least([above, hi])
