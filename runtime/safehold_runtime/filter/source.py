"""The functions that a filter needs from its model, and the C source that holds them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from safehold_runtime import limits
from safehold_runtime.cbf import conditions
from safehold_runtime.cbf.hold import ON_BOUNDARY
from safehold_runtime.cbf.qp import FARTHEST
from safehold_runtime.cbf.settings import TABLE, Settings
from safehold_runtime.codegen.printers import CPrinter
from safehold_runtime.codegen.python import Function
from safehold_runtime.codegen.templates import render
from safehold_runtime.model.expressions import least
from safehold_runtime.model.model import Model


def filter_functions(model: Model, mode: str) -> dict[str, Function]:
    """What both back ends print."""
    x = {"x": list(model.dynamics)}
    functions = {"nominal": Function(x, {"u": list(model.nominal.values())})}
    if mode != "hold":
        controller = conditions.controller(model, mode)
        results = {
            "gain": [row.gain for row in controller.rows],
            "bound": [row.bound for row in controller.rows],
            "push": controller.push,
        }
        return functions | {"rows": Function(x, results)}
    rates = conditions.hold_rates(model)
    arguments = {**x, "u": list(model.inputs), "d": list(model.disturbances)}
    motion = [conditions.tidy(model, rate) for rate in model.dynamics.values()]
    heights = {
        "level": [level.value for level in conditions.levels(model)],
        "barrier": list(model.barriers.values()),
    }
    slopes = {
        "drift": [least(list(rate.drifts)) for rate in rates],
        "gain": [rate.gain for rate in rates],
        "gate": [rate.gate for rate in rates if rate.resting],
        "partial": conditions.partial_operations(model),
    }
    return functions | {
        "anchor": Function({}, {"u": list(conditions.anchor(model).values())}),
        "motion": Function(arguments, {"rate": motion}, over_intervals=True),
        "heights": Function(x, heights, over_intervals=True),
        "slopes": Function(x, slopes, over_intervals=True),
    }


@dataclass(frozen=True)
class FilterSource:
    """`<prefix>_filter.h` and `<prefix>_filter.c`. They need only <math.h>, and use no heap."""

    header: str
    code: str


def filter_source(
    model: Model,
    mode: str,
    *,
    prefix: str = "safehold",
    single: bool = False,
    defaults: tuple[Mapping[str, float], Settings] | None = None,
) -> FilterSource:
    """The filter in C, in double or `single` precision.

    With `defaults` (parameters and settings) there is a `<prefix>_init` that loads them, and the
    memory of commands in flight is no larger than they need.
    """
    printer = CPrinter(model, single=single)
    functions = filter_functions(model, mode)
    ranges = {
        "f->lower": [lo for lo, _ in model.inputs.values()],
        "f->upper": [hi for _, hi in model.inputs.values()],
        "f->fallback": list(model.fallback.values()),
    }
    context: dict[str, Any] = {
        "model": model,
        "mode": mode,
        "settings": TABLE,
        "p": prefix,
        "P": prefix.upper(),
        "single": single,
        "farthest": printer.number(1e15 if single else FARTHEST),
        "printer": printer,
        "defaults": defaults,
        "in_flight": max(defaults[1].in_flight, 1) if defaults else limits.IN_FLIGHT,
        "bodies": {name: function.body(printer) for name, function in functions.items()},
        "ranges": printer.function({}, ranges, hoisting=False),
    }
    if mode == "hold":
        context |= _hold_context(model, printer)
    else:
        results = functions["rows"].results
        context |= {"rows": len(results["bound"]), "pushes": bool(results["push"])}
    return FilterSource(*(render(f"filter/filter.{kind}.j2", **context) for kind in "hc"))


def _hold_context(model: Model, printer: CPrinter) -> dict[str, Any]:
    rates = conditions.hold_rates(model)
    ranges = {
        "region": list(model.region.values()),
        "disturbance": list(model.disturbances.values()),
        "floors": [model.floors.get(x, -sp.oo) for x in model.dynamics],
    }
    return {
        "rates": rates,
        "on_boundary": ON_BOUNDARY,
        "partials": len(conditions.partial_operations(model)),
        "levels": conditions.levels(model),
        "rows": len(rates) * (2 if len(model.inputs) == 1 else 1),
        "bounded": all(not side.is_infinite for pair in model.inputs.values() for side in pair),
        "hold_ranges": printer.function({}, ranges, hoisting=False),
    }
