"""What mode `hold` needs of a model: its functions, and its part of the C configuration."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import sympy as sp

from safehold_runtime.cbf import conditions
from safehold_runtime.cbf.reference.enclosure import Enclosure
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.cbf.tidy import tidy
from safehold_runtime.codegen.functions import Function, compile_python
from safehold_runtime.model.definition.model import Model
from safehold_runtime.model.symbolic.expressions import least

Defaults = tuple[Mapping[str, float], Settings]
"""The parameters and the settings that an exported filter starts with."""


def hold_functions(model: Model) -> dict[str, Function]:
    x = {"x": list(model.dynamics)}
    rates, levels = conditions.hold_rates(model), conditions.levels(model)
    free = conditions.free_rates(model)
    heights_of, decays = conditions.decays(model)
    plain = {
        "drift": [least(list(rate.drifts)) for rate in free],
        "gain": [rate.gain + (sp.S.Zero,) * len(model.objectives) for rate in free],
    }
    arguments = {**x, "u": list(model.inputs), "d": list(model.disturbances)}
    motion = [tidy(model, rate) for rate in model.dynamics.values()]
    heights = {
        "level": [level.value for level in levels],
        "barrier": [level.value for level in conditions.lower_levels(model)],
    }
    slopes = {
        "drift": [conditions.shifted(model, rate) for rate in rates],
        "gain": [rate.gain for rate in rates],
        "gate": [rate.gate for rate in rates if rate.resting],
        "partial": conditions.partial_operations(model),
    }
    rates_of, level_rates = conditions.level_rates(model)
    chained = {"level_rate": level_rates, "partial": slopes["partial"]}
    return {
        "anchor": Function({}, {"u": list(conditions.anchor(model).values())}),
        "motion": Function(arguments, {"rate": motion}, over_intervals=True),
        "heights": Function(x, heights, over_intervals=True),
        "slopes": Function({**x, "shift": list(model.inputs)}, slopes, over_intervals=True),
        "level_rates": Function({**x, "rate": rates_of}, chained, over_intervals=True),
        "decays": Function({"level": heights_of}, {"decay": decays}),
        "plain": Function(x, plain),
    }


def hold_context(model: Model, motion: Function, defaults: Defaults | None) -> dict[str, Any]:
    """Give what hold.h.j2 prints. The headers in csrc/hold say what each macro means."""
    rates, is_scalar = conditions.hold_rates(model), len(model.inputs) == 1
    is_limited = not any(side.is_infinite for pair in model.inputs.values() for side in pair)
    gates = count()
    return {
        "slopes": [(rate.level, next(gates) if rate.resting else -1) for rate in rates],
        "gates": sum(bool(rate.resting) for rate in rates),
        "partials": len(conditions.partial_operations(model)),
        "levels": conditions.levels(model),
        "free_rates": conditions.free_rates(model),
        "lower_levels": len(conditions.lower_levels(model)),
        "rows": conditions.controller(model, "off").hard + len(rates) * (1 + is_scalar),
        "limited": is_limited,
        "stands_still": conditions.fallback_stands_still(model),
        "chain": conditions.chain(model),
        # None leaves it to `configure`. A chip is spared the code for that.
        "is_slow": is_limited and defaults and _is_slow(model, motion, *defaults),
    }


def _is_slow(
    model: Model, motion: Function, parameters: Mapping[str, float], settings: Settings
) -> bool:
    values = model.values(parameters)
    bound = compile_python(model, {"motion": motion})(list(values.parameters.values()), settings)
    return Enclosure(bound.motion, values, settings, conditions.chain(model)).is_slow
