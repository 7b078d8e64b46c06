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
        terms = (sp.Mul(*args[:i], partial(a, symbol), *args[i + 1 :]) for i, a in enumerate(args))
        return sp.Add(*map(_without_idle_jumps, terms))
    if expr.is_Pow and symbol not in expr.exp.free_symbols:
        slope = sp.Mul(expr.exp, expr.base ** (expr.exp - 1), partial(expr.base, symbol))
        return _without_idle_jumps(slope)
    if isinstance(expr, sp.Abs):  # SymPy would allow for a complex argument.
        return sp.sign(args[0]) * partial(args[0], symbol)
    return sp.diff(expr, symbol)


def _without_idle_jumps(product: Expr) -> Expr:
    """x sign(x) is Abs(x), and Max(x, 0) Heaviside(x) is Max(x, 0): neither product jumps."""
    for jump in sp.Mul.make_args(product):
        if not isinstance(jump, sp.sign | sp.Heaviside):
            continue
        x, rest = jump.args[0], product / jump
        for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(rest)):
            if not (power.is_number and power >= 1):
                continue
            if isinstance(jump, sp.sign) and base in (x, -x, sp.Abs(x)) and power.is_Integer:
                return _without_idle_jumps(rest / base * {x: abs(x), -x: -abs(x), abs(x): x}[base])
            if isinstance(jump, sp.Heaviside) and (type(base), set(base.args)) in [
                (sp.Max, {x, sp.S.Zero}),
                (sp.Min, {-x, sp.S.Zero}),
            ]:
                return _without_idle_jumps(rest)
    return product


def rate_along(expr: Expr, field: Mapping[Symbol, Expr]) -> Expr:
    """The time derivative of `expr` when each state moves as `field` says."""
    return sp.Add(*(partial(expr, x) * rate for x, rate in field.items()))


def require_affine(
    dynamics: Mapping[Symbol, Expr], inputs: Sequence[Symbol], disturbances: Sequence[Symbol]
) -> None:
    """Refuse dynamics that are not affine in the inputs together, and in each disturbance alone."""
    for state, rate in dynamics.items():
        if culprit := nonlinear_in(rate, inputs):
            raise ModelError(
                f"the dynamics of {state.name!r} are not control-affine: {culprit.name!r} enters "
                "nonlinearly. Make it a state, or make the nonlinear term the input"
            )
        for d in disturbances:
            if nonlinear_in(rate, [d]):
                raise ModelError(
                    f"the dynamics of {state.name!r} are not affine in disturbance {d.name!r}. "
                    "Make the nonlinear term the disturbance, and bound that"
                )


def nonlinear_in(expr: Expr, symbols: Sequence[Symbol]) -> Symbol | None:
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
