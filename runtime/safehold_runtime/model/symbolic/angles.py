"""Find the states that a model uses only through periodic functions.

The model cannot tell such a state from the same one a whole turn on, so its sensor may wrap it.
The test is structural, and a state that it cannot show to be periodic is no angle. The region
does not count as a use: it says only where a proof holds, and often bounds an angle to one turn.
"""

from fractions import Fraction
from functools import cache

import sympy as sp

from safehold_runtime.model.definition.model import Model
from safehold_runtime.model.symbolic.expressions import Expr, Symbol, latch
from safehold_runtime.model.symbolic.sharing import Shared, symbols_in


def angles_of(model: Model, *, in_plant_alone: bool = False) -> tuple[int, ...]:
    """The index of each angle among the states. With `in_plant_alone`, no controller counts."""
    controllers = [*model.nominal.values(), *(aim.V for aim in model.objectives.values())]
    uses = [
        *model.dynamics.values(),
        *model.barriers.values(),
        *model.constraints.values(),
        *(() if in_plant_alone else controllers),
        *model.backup.values(),
    ]

    def is_angle(x: Symbol) -> bool:
        if x in model.floors or x.name in model.regulated:
            return False
        # A latch may have been taken before the reading wrapped, or after.
        return any(x in symbols_in(use) for use in uses) and all(
            _are_periodic(uses, x, moves_latches) for moves_latches in (False, True)
        )

    return tuple(i for i, x in enumerate(model.dynamics) if is_angle(x))


def _are_periodic(expressions: list[Expr], x: Symbol, moves_latches: bool) -> bool:
    periods = {sp.sin: Fraction(1), sp.cos: Fraction(1), sp.tan: Fraction(1, 2)}

    @cache
    def turns(expr: Expr) -> Fraction | None:
        """The turns that `expr` gains when `x` gains one. None if that is not a known constant."""
        if x not in symbols_in(expr) or (type(expr) is latch and not moves_latches):
            return Fraction(0)
        if expr == x:
            return Fraction(1)
        gains = [gain for arg in expr.args if (gain := turns(arg)) is not None]
        if len(gains) < len(expr.args):
            return None
        if expr.is_Add or isinstance(expr, Shared | latch) or not any(gains):
            return sum(gains, Fraction(0))
        if expr.is_Mul and len(expr.args) == 2 and expr.args[0].is_Rational:
            return Fraction(expr.args[0].p, expr.args[0].q) * gains[1]
        if type(expr) in periods and gains[0] % periods[type(expr)] == 0:
            return Fraction(0)
        return None

    return all(turns(expr) == 0 for expr in expressions)
