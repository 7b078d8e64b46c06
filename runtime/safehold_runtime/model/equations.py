"""A model's arguments in one form: exact expressions over real symbols, in the model's order."""

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from types import MappingProxyType as Frozen
from typing import Any

import sympy as sp

from safehold_runtime import limits
from safehold_runtime.errors import ModelError
from safehold_runtime.model.arguments import (
    Range,
    among,
    by_name,
    exact_range,
    label,
    nearest_zero,
    numbers,
    part_name,
    per_input,
    plain,
    symbols_for,
)
from safehold_runtime.model.class_k import applied, class_k
from safehold_runtime.model.declared import declared_in, declared_range, declaring
from safehold_runtime.model.expressions import Expr, Symbol, exact
from safehold_runtime.model.parts import Barrier, Objective


class Equations:
    """`given` has the arguments of `Model`, which documents them."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        dynamics = by_name(given["dynamics"], "dynamics", limits.STATES, required=True)
        inputs = by_name(given["inputs"], "inputs", limits.INPUTS, required=True)
        parameters = by_name(given["parameters"], "parameters", limits.PARAMETERS)
        disturbances = by_name(given["disturbances"], "disturbances", limits.DISTURBANCES)
        self._symbols = symbols_for([*dynamics, *inputs, *disturbances, *parameters])
        self._constants = {key: self._symbols[key] for key in parameters}
        self._visible = {key: self._symbols[key] for key in [*dynamics, *parameters]}

        self.name = label(given["name"], "the model's name")
        self.states, self.input_names = tuple(dynamics), tuple(inputs)
        self.parameters = Frozen(numbers(parameters, ModelError))
        self.declared = Frozen(declared_in([v for k, v in given.items() if k != "defaults"]))
        self.dynamics = self._by_symbol(dynamics, self._of_anything, "the dynamics of")
        self.inputs = self._ranges(inputs, inputs, "limits")
        self.disturbances = self._ranges(disturbances, disturbances, "bounds")
        floors = among(given["floors"], "floors", dynamics)
        self.floors = self._by_symbol(floors, self._constant, "the floor of")
        region = self._ranges(among(given["region"], "region", dynamics), dynamics, "region")
        self.region = Frozen({x: self._as_declared(x, sides) for x, sides in region.items()})
        self._take_barriers(given["barriers"])
        self._take_controller(given)
        units = among(given["units"], "units", {**self._symbols, **self._all_barriers})
        self.units = Frozen(
            {key: label(unit, f"the unit of {key!r}") for key, unit in units.items()}
        )
        self._take_defaults(given["defaults"])

    def _arguments(self) -> dict[str, Any]:
        """Arguments from which `Model` builds these same equations."""

        def declared(table: Mapping[Any, Any]) -> dict[Any, Any]:
            return {declaring(str(key), self.declared): value for key, value in table.items()}

        barriers = {
            name: Barrier(h, partial(applied, self.alphas[name])) if name in self.alphas else h
            for name, h in self._all_barriers.items()
        }
        as_held = ("region", "nominal", "floors", "constraints", "objectives", "weights", "units")
        declaring_tables = ("dynamics", "inputs", "disturbances", "parameters")
        return {
            **{key: dict(getattr(self, key)) for key in (*as_held, "defaults")},
            **{key: declared(getattr(self, key)) for key in declaring_tables},
            "barriers": barriers or None,
            "fallback": dict(self._own_fallback),
            "name": self.name,
        }

    def _take_barriers(self, given: Any) -> None:
        named = by_name(given, "barriers", limits.BARRIERS, required=given is not None)
        barriers = {
            part_name(name, "barrier"): h if isinstance(h, Barrier) else Barrier(h)
            for name, h in named.items()
        }
        self._all_barriers = {
            name: self._of_state(barrier.h, f"barrier {name!r}")
            for name, barrier in barriers.items()
        }
        self.barriers: Mapping[str, Expr] = Frozen(self._all_barriers)
        self.alphas: Mapping[str, Expr] = Frozen(
            {
                name: class_k(b.alpha, self._constants, self.parameters, f"the alpha of {name!r}")
                for name, b in barriers.items()
                if b.alpha is not None
            }
        )
        """For each barrier that has its own, as `class_k` gives it."""

    def _take_controller(self, given: Mapping[str, Any]) -> None:
        names = self.input_names
        nominal = dict.fromkeys(names, 0) | per_input(given["nominal"], "nominal", names)
        self.nominal = self._by_symbol(nominal, self._of_state, "the nominal")
        fallback = per_input(given["fallback"], "fallback", names)
        self._own_fallback = self._by_symbol(fallback, self._constant, "the fallback of")
        self.fallback: Mapping[Symbol, Expr] = Frozen(
            {u: nearest_zero(*sides) for u, sides in self.inputs.items()} | dict(self._own_fallback)
        )
        weights = per_input(given["weights"], "weights", names)
        self.weights = self._by_symbol(weights, self._constant, "the weight of")
        constraints = by_name(given["constraints"], "constraints", limits.CONSTRAINTS)
        self.constraints: Mapping[str, Expr] = Frozen(
            {
                part_name(name, "constraint"): self._of_anything(_room(c), f"constraint {name!r}")
                for name, c in constraints.items()
            }
        )
        objectives = by_name(given["objectives"], "objectives", limits.OBJECTIVES)
        self.objectives: Mapping[str, Objective] = Frozen(
            {
                part_name(name, "objective"): self._objective(name, o)
                for name, o in objectives.items()
            }
        )

    def _objective(self, name: str, given: Any) -> Objective:
        if not isinstance(given, Objective):
            raise ModelError(f"objective {name!r} must be an Objective(V, rate=..., penalty=...)")
        return Objective(
            self._of_state(given.V, f"objective {name!r}"),
            self._constant(given.rate, f"the rate of objective {name!r}"),
            self._constant(given.penalty, f"the penalty of objective {name!r}"),
        )

    def _take_defaults(self, given: Any) -> None:
        self.defaults: Mapping[str, Any] = Frozen(plain(by_name(given, "defaults")))
        for table in ("filter", "sampling"):
            by_name(self.defaults.get(table), f"defaults[{table!r}]")
        starts = among(self.defaults.get("initial"), "defaults['initial']", self.states)
        for key, start in starts.items():
            self._of_state(start, f"the initial {key!r}")

    def _as_declared(self, x: Symbol, sides: Range) -> Range:
        """An open side of the region ends where the state's declared sign does."""
        ends = list(sides)
        for i, end in enumerate(declared_range(x.name, self.declared)):
            if end == 0 and sides[i].is_infinite and not (i == 0 and x in self.floors):
                ends[i] = sp.S.Zero
                note = f"{x.name!r} is declared {self.declared[x.name][0]}, so its region ends at 0"
                warnings.warn(f"{note}, and nothing is vouched for beyond that", stacklevel=5)
        return ends[0], ends[1]

    def _constant(self, value: object, where: str) -> Expr:
        return exact(value, self._constants, where, "parameters")

    def _of_state(self, value: object, where: str) -> Expr:
        return exact(value, self._visible, where, "states and parameters")

    def _of_anything(self, value: object, where: str) -> Expr:
        return exact(value, self._symbols, where, "states, inputs, parameters and disturbances")

    def _by_symbol(self, given: Mapping[str, Any], read: Any, what: str) -> Mapping[Symbol, Expr]:
        return Frozen(
            {self._symbols[k]: read(value, f"{what} {k!r}") for k, value in given.items()}
        )

    def _ranges(
        self, given: Mapping[str, Any], keys: Iterable[str], what: str
    ) -> Mapping[Symbol, Range]:
        return Frozen(
            {
                self._symbols[key]: exact_range(
                    given.get(key), f"the {what} of {key!r}", self._constants
                )
                for key in keys
            }
        )


def _room(constraint: Any) -> Any:
    """a - b, for a constraint that is written a >= b."""
    return constraint.gts - constraint.lts if hasattr(constraint, "gts") else constraint
