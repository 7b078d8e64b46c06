"""Lie derivatives, and the structure that they need from a model."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import sympy as sp

from safehold_runtime.errors import ModelError
from safehold_runtime.model.expressions import Expr, Symbol, is_zero


@lru_cache(maxsize=8192)
def partial(expr: Expr, symbol: Symbol) -> Expr:
    """d expr / d symbol. Sums and products are done here: SymPy's `diff` is much slower."""
    if symbol not in expr.free_symbols:
        return sp.S.Zero
    if expr.is_Symbol:
        return sp.S.One
    args = expr.args
    if expr.is_Add:
        return sp.Add(*(partial(term, symbol) for term in args))
    if expr.is_Mul:
        return sp.Add(
            *(sp.Mul(*args[:i], partial(a, symbol), *args[i + 1 :]) for i, a in enumerate(args))
        )
    if expr.is_Pow and symbol not in expr.exp.free_symbols:
        return sp.Mul(expr.exp, expr.base ** (expr.exp - 1), partial(expr.base, symbol))
    if isinstance(expr, sp.Abs):  # SymPy would allow for a complex argument.
        return sp.sign(args[0]) * partial(args[0], symbol)
    return sp.diff(expr, symbol)


def rate_along(expr: Expr, field: Mapping[Symbol, Expr]) -> Expr:
    """The time derivative of `expr` when each state moves as `field` says."""
    return sp.Add(*(partial(expr, x) * rate for x, rate in field.items()))


def relative_degree(
    h: Expr, dynamics: Mapping[Symbol, Expr], inputs: Sequence[Symbol]
) -> int | None:
    """How many derivatives of `h` it takes for an input to appear, if at most two."""
    for degree in (1, 2):
        h = rate_along(h, dynamics)
        if not all(is_zero(partial(h, u)) for u in inputs):
            return degree
    return None


def require_affine(
    dynamics: Mapping[Symbol, Expr], inputs: Sequence[Symbol], disturbances: Sequence[Symbol]
) -> None:
    """Refuse dynamics that are not affine in the inputs together, and in each disturbance alone."""
    for state, rate in dynamics.items():
        if culprit := _bent(rate, inputs):
            raise ModelError(
                f"the dynamics of {state.name!r} are not control-affine: {culprit.name!r} enters "
                "nonlinearly. Make it a state, or make the nonlinear term the input"
            )
        for d in disturbances:
            if _bent(rate, [d]):
                raise ModelError(
                    f"the dynamics of {state.name!r} are not affine in disturbance {d.name!r}. "
                    "Make the nonlinear term the disturbance, and bound that"
                )


def _bent(expr: Expr, symbols: Sequence[Symbol]) -> Symbol | None:
    """One of `symbols` in which `expr` is not jointly affine."""
    present = [symbol for symbol in symbols if symbol in expr.free_symbols]
    # A jump has zero slope, so derivatives alone would miss it.
    switches = [a for call in expr.atoms(sp.Function) for a in _switching_arguments(call)]
    for symbol in present:
        slope = partial(expr, symbol)
        if any(symbol in switch.free_symbols for switch in switches) or not all(
            is_zero(partial(slope, other)) for other in present
        ):
            return symbol
    return None


def _switching_arguments(call: Expr) -> list[Expr]:
    return [pair.cond for pair in call.args] if isinstance(call, sp.Piecewise) else list(call.args)
