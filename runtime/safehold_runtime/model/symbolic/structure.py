"""How the inputs reach each barrier, and whether a filter can be derived from that."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from safehold_runtime.errors import ModelError
from safehold_runtime.model.definition.equations import Equations
from safehold_runtime.model.symbolic.affine import NotAffineError, gains_of
from safehold_runtime.model.symbolic.expressions import Expr, Symbol, is_zero, parts_of, substitute
from safehold_runtime.model.symbolic.lie import rate_along
from safehold_runtime.model.symbolic.linear import is_undefined
from safehold_runtime.model.symbolic.probe import is_plainly_nonzero
from safehold_runtime.model.symbolic.sharing import is_large, symbols_in

FOR_BACKUP = "Mode 'backup' takes it as it is"
"""The other modes end with this when they refuse a barrier that has no CBF condition."""


class Structure(NamedTuple):
    relative_degrees: dict[str, int]
    constants: dict[str, Expr]
    """The barriers that no state changes, each as an expression in the parameters."""
    refusals: tuple[str, ...]
    """Why some barriers have no CBF condition. Mode `backup` needs none, and keeps them too."""


class _KinkError(ModelError):
    """A barrier's derivatives jump before an input appears in them."""


def structure_of(model: Equations) -> Structure:
    """Find the relative degrees, and refuse what no mode can filter. Affinity is not checked."""
    for name, constraint in model.constraints.items():
        _require_input(model, f"constraint {name!r}", constraint)
    for name, clearance in model.region_inequalities.items():
        _require_continuous(model, f"the region's inequality {name!r}", clearance)
    for name, objective in model.objectives.items():
        _require_continuous(model, f"objective {name!r}", objective.V)
        _require_input(
            model, f"the rate of objective {name!r}", rate_along(objective.V, model.dynamics)
        )
    degrees, constants, late = {}, {}, dict[Symbol, list[str]]()
    refusals = []
    for name, h in model.barriers.items():
        _require_continuous(model, f"barrier {name!r}", h)
        try:
            degrees[name], rate = _degree(model, name, h)
        except ModelError as error:
            may_be_kept = bool(model.backup) or isinstance(error, _KinkError)
            if (constant := _constant(model, h)) is not None:
                constants[name] = constant
            elif may_be_kept and _inputs_reaching(model, symbols_in(h)):
                degrees[name] = 0
                refusals.append(f"{error}. {FOR_BACKUP}")
            else:
                raise
            continue
        for u in _inputs_reaching(model, symbols_in(rate)) - set(_inputs_acting_on(model, rate)):
            late.setdefault(u, []).append(name)
    if late and not model.backup:
        cases = (f"{u.name} on {listed(late[u])}" for u in model.inputs if u in late)
        warnings.warn(
            "some inputs act on a barrier only through later derivatives than others do, so only "
            f"mode 'backup' uses them to keep it: {'; '.join(cases)}",
            stacklevel=4,
        )
    return Structure(degrees, constants, tuple(refusals))


def _require_continuous(model: Equations, what: str, expr: Expr) -> None:
    if jump := model.continuity.jump_in(expr, what):
        raise ModelError(
            f"{what} uses {jump}, which can jump; it must be continuous, and its branches could "
            "not be shown to meet"
        )


def _constant(model: Equations, h: Expr) -> Expr | None:
    """`h` without its states, if they provably cancel. A slope of zero would not show that."""
    for value in (sp.S.Zero, sp.S.Half):
        with suppress(TypeError, ValueError):
            there = substitute(h, dict.fromkeys(model.dynamics, value))
            if not is_undefined(there):
                return there if there == h or is_zero(h - there) else None
    return None


def _degree(model: Equations, name: str, h: Expr) -> tuple[int, Expr]:
    """How many derivatives it takes for an input to appear, and that derivative."""
    rate, rough = h, None
    for degree in range(1, len(model.dynamics) + 1):
        if not _inputs_reaching(model, symbols_in(rate)):
            break
        rough = rough or model.continuity.jump_in(rate, f"a derivative of barrier {name!r}")
        rate = rate_along(rate, model.dynamics)
        if not _inputs_acting_on(model, rate):
            rate = substitute(rate, dict.fromkeys(model.inputs, sp.S.Zero))
        elif rough:
            raise _KinkError(
                f"barrier {name!r} has relative degree {degree}, so its rate must be continuous, "
                f"and {_origin(h, rough)} breaks that; write each smooth piece as its own barrier"
            )
        else:
            return degree, rate
        if rough or is_zero(rate):
            break
    if rough:
        raise _KinkError(
            f"no input reaches barrier {name!r} before {_origin(h, rough)} makes its derivatives "
            "jump; write each smooth piece as its own barrier"
        )
    raise ModelError(f"no input reaches barrier {name!r}, through any of its derivatives")


def _require_input(model: Equations, what: str, expr: Expr) -> None:
    if not _inputs_acting_on(model, expr):
        raise ModelError(f"no input appears in {what}")


def _inputs_acting_on(model: Equations, expr: Expr) -> list[Symbol]:
    try:
        gains = gains_of(expr, model.inputs)
    except NotAffineError:
        return [u for u in model.inputs if u in symbols_in(expr)]
    # Once one input acts, to prove that a large gain is zero would be slow, and only for a warning.
    is_settled = any(map(is_plainly_nonzero, gains.values()))
    return [u for u, gain in gains.items() if (is_settled and is_large(gain)) or not is_zero(gain)]


def _inputs_reaching(model: Equations, symbols: Iterable[Symbol]) -> set[Symbol]:
    """The inputs from which the dynamics lead to any of these states."""
    seen, pending = set[Symbol](), [x for x in symbols if x in model.dynamics]
    while pending:
        for symbol in symbols_in(model.dynamics[pending.pop()]) - seen:
            seen.add(symbol)
            pending += [symbol] * (symbol in model.dynamics)
    return seen & model.inputs.keys()


def _origin(h: Expr, jump: str) -> str:
    """The kink in `h` that a jump in a derivative may come from, or else that jump."""
    heads = {type(part).__name__ for part in parts_of(h)}
    return next((kink for kink in ("Abs", "Min", "Max") if kink in heads), jump)


def listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
