"""Generate the integrator for a plant, judged by the filter's barriers and any of its own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from safehold_plant import integrator, watch
from safehold_plant.integrator import Integrator
from safehold_plant.rate_program import RatePrograms, rate_programs
from safehold_runtime.codegen.build import choose, load_extension
from safehold_runtime.codegen.python import UNDEFINED, Binder, Function, compile_python
from safehold_runtime.codegen.tables import TablePrinter
from safehold_runtime.codegen.templates import templates
from safehold_runtime.errors import ModelError
from safehold_runtime.model.continuity import except_at_cuts
from safehold_runtime.model.expressions import Expr, real_symbol, substitute
from safehold_runtime.model.lie import rate_along
from safehold_runtime.model.model import Model
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.tolerances import inequality_tolerances, range_tolerance


@dataclass(frozen=True, eq=False)
class _Physics:
    """The plant's parameters come first, then the filter's: a heavier car keeps the same goal."""

    parameters: list[str]
    units: Mapping[str, str]
    barriers: dict[str, Expr]
    functions: dict[str, Function]
    programs: RatePrograms


def make_integrator(scenario: Scenario) -> tuple[Integrator, list[str]]:
    """An integrator at the scenario's start, and the names of the barriers that it watches."""
    model, plant = scenario.model, scenario.plant_model
    physics, own, theirs = _physics(model, plant), scenario.plant_values, scenario.values
    parameters = [*own.parameters.values(), *theirs.parameters.values()]
    region = dict(zip(model.states, theirs.region, strict=True))
    lower, upper = zip(*(region.get(x, (-math.inf, math.inf)) for x in plant.states), strict=True)
    tolerances = [scenario.tolerances[name] for name in physics.barriers]
    margins = list(map(range_tolerance, lower, upper))
    room_margins = list(inequality_tolerances(model, theirs).values())
    thresholds = watch.Thresholds(own.floors, lower, upper, margins, tolerances, room_margins)
    start = [scenario.keys.initial[x] for x in plant.states]

    def in_python() -> Integrator:
        try:
            functions = _binder(physics)(parameters)
        except UNDEFINED:
            raise ModelError(
                f"the plant is undefined with the parameters {own.parameters}"
            ) from None
        return Integrator(functions, physics.programs, thresholds, start)

    def in_c() -> Integrator:
        made: Integrator = _extension(physics).Integrator(parameters, thresholds, start)
        return made

    return choose(scenario.keys.filter.backend, in_c, in_python)[1], list(physics.barriers)


@lru_cache(maxsize=64)
def _physics(model: Model, plant: Model) -> _Physics:
    renamed = {real_symbol(name): real_symbol(f"model.{name}") for name in model.parameters}
    barriers = {name: substitute(h, renamed) for name, h in model.barriers.items()}
    barriers |= {name: h for name, h in plant.barriers.items() if name not in barriers}
    x, heights = list(plant.dynamics), list(barriers.values())
    velocity = {state: real_symbol(f"rate.{state.name}") for state in x}
    held, programs = {"u": list(plant.inputs), "d": list(plant.disturbances)}, rate_programs(plant)
    rooms = [substitute(room, renamed) for room in model.region_inequalities.values()]

    def bounds(values: list[Expr]) -> Function:
        slopes = [except_at_cuts(rate_along(h, velocity), h) for h in values]
        results = {"h": values, "slope": slopes}
        return Function({"x": x, "v": list(velocity.values())}, results, over_intervals=True)

    functions = {
        "rates": Function({"x": x, **held}, {"rate": list(plant.dynamics.values())}),
        "rate_constants": Function(held, {"c": programs.rates.constants}),
        "feature_constants": Function(held, {"c": programs.features.constants}),
        "barriers": Function({"x": x}, {"h": heights}),
        "bounds": bounds(heights),
        "rooms": Function({"x": x}, {"room": rooms}),
        "room_bounds": bounds(rooms),
    }
    parameters = [*plant.parameters, *(symbol.name for symbol in renamed.values())]
    return _Physics(parameters, plant.units, barriers, functions, programs)


@lru_cache(maxsize=64)
def _binder(physics: _Physics) -> Binder:
    return compile_python(physics, physics.functions)


@lru_cache(maxsize=64)
def _extension(physics: _Physics) -> Any:
    printer, vectors = TablePrinter(physics), physics.functions["rates"].arguments
    source = (
        templates("safehold_plant")
        .get_template("extension.c.j2")
        .render(
            bodies={name: function.body(printer) for name, function in physics.functions.items()},
            printer=printer,
            programs=physics.programs,
            method=integrator,
            watch=watch,
            single=False,
            states=len(vectors["x"]),
            inputs=len(vectors["u"]),
            disturbances=len(vectors["d"]),
            barriers=len(physics.barriers),
            inequalities=len(physics.functions["rooms"].results["room"]),
        )
    )
    return load_extension("safehold_motion", source)
