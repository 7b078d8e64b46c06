"""The constraints that each filter mode puts on the input, derived once, symbolically.

A barrier h of relative degree 1 is its own *level*. For relative degree 2 the level is
psi = h' + alpha h, and h stays non-negative while psi does. Either way the input acts on the
level's rate, level' = drift + gain . u, and the CBF condition is level' >= -alpha level.

The dynamics are affine in each disturbance, so the worst case lies at a corner of their bounds.
Each corner is substituted symbolically, which keeps cancellations that an interval would lose.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product

import sympy as sp

from safehold_runtime import limits
from safehold_runtime.cbf.settings import TABLE
from safehold_runtime.errors import ModelError
from safehold_runtime.model.expressions import (
    Expr,
    Symbol,
    is_zero,
    largest,
    least,
    real_symbol,
    substitute,
)
from safehold_runtime.model.lie import partial, rate_along
from safehold_runtime.model.model import Model

SYMBOLS = {name: real_symbol(f"filter.{name}") for name, row in TABLE.items() if row.is_symbol}
"""The settings that the conditions use. A dot keeps them apart from a model's own names."""
ALPHA, EPSILON = SYMBOLS["alpha"], SYMBOLS["epsilon"]


@dataclass(frozen=True)
class Level:
    """A function of the state that must stay non-negative for `barrier` to."""

    barrier: str
    value: Expr


@dataclass(frozen=True)
class LevelRate:
    """A level's rate at its worst: level' >= min(drifts) + gain . (u - anchor)."""

    level: int
    drifts: tuple[Expr, ...]
    """One for each corner of the disturbances."""
    gain: tuple[Expr, ...]
    resting: tuple[Symbol, ...] = ()
    """States that sit on their floors. With none, this is the rate in free motion."""
    gate: Expr = sp.S.Zero
    """This rate matters only where gate <= 0: on those floors, and where resting hurts."""


@dataclass(frozen=True)
class SymbolicRow:
    """One constraint of the QP: gain . u >= bound."""

    barrier: str
    gain: tuple[Expr, ...]
    bound: Expr


@dataclass(frozen=True)
class Controller:
    """The input nearest to the desired one that meets every row, plus `push`."""

    rows: tuple[SymbolicRow, ...]
    push: tuple[Expr, ...] = ()


def controller(model: Model, mode: str) -> Controller:
    """The QP of mode `off`, `nominal` or `adjusted`."""
    if mode == "off":
        return Controller(rows=())
    every = levels(model)
    # The usual CBF-QP:  Lfh + Lgh u >= -alpha h.
    rows = [
        SymbolicRow(level.barrier, rate.gain, -least(list(rate.drifts)) - ALPHA * level.value)
        for index, level in enumerate(every)
        for rate in _rates(model, index, rate_along(level.value, model.dynamics), anchor={})
    ]
    if mode == "nominal":
        return Controller(tuple(rows))
    # The paper's controller:  k(x) = k_nom(x) + Lgh(x)' / epsilon.
    if len(rows) == 1 and all(side.is_infinite for pair in model.inputs.values() for side in pair):
        return Controller(tuple(rows), push=tuple(g / EPSILON for g in rows[0].gain))
    # That sum could break another row or a limit, so each row demands the same margin instead.
    return Controller(
        tuple(
            SymbolicRow(r.barrier, r.gain, r.bound + sum(g**2 for g in r.gain) / EPSILON)
            for r in rows
        )
    )


@lru_cache(maxsize=64)
def levels(model: Model) -> tuple[Level, ...]:
    """What must stay non-negative, for every barrier to."""
    no_input = dict.fromkeys(model.inputs, sp.S.Zero)
    found: list[Level] = []
    for name, h in model.barriers.items():
        if model.relative_degree[name] == 1:
            found.append(Level(name, h))
            continue
        # A disturbance or a floor makes h' jump, so each case has a smooth psi of its own.
        for resting in [(), *_harmful_floors(model, h, name)]:
            rate = rate_along(h, _field(model, resting))
            if resting and not all(is_zero(partial(rate, u)) for u in model.inputs):
                raise ModelError(
                    f"barrier {name!r} has relative degree 2, but 1 at the floor of "
                    f"{', '.join(x.name for x in resting)}; make that floor a barrier instead"
                )
            rate = substitute(rate, no_input)
            found += [Level(name, case + ALPHA * h) for case in _corners(model, [rate], name)[0]]
    return tuple(dict.fromkeys(found))


def partial_operations(model: Model) -> list[Expr]:
    """The parts of the barriers and levels that are undefined at some states.

    A level is continuous over a box in which these all have bounds. Its slope alone would not show
    that: atan(tan(x)) jumps, and its slope is 1.
    """
    watched = [*model.barriers.values(), *(level.value for level in levels(model))]
    parts = {
        part
        for expr in watched
        for part in expr.atoms(sp.Pow, sp.tan, sp.log, sp.asin, sp.acos)
        if part.has(*model.dynamics) and not (part.is_Pow and part.exp.is_Integer and part.exp > 0)
    }
    return sorted(parts, key=sp.default_sort_key)


def anchor(model: Model) -> Mapping[Symbol, Expr]:
    """The input about which `hold` expands each rate.

    Bounds over a box are tightest at the anchor, and the fallback is the input most likely to be
    the last safe one. An input without limits may be far from its fallback, so it gets zero.
    """
    return {
        u: sp.S.Zero if any(side.is_infinite for side in pair) else model.fallback[u]
        for u, pair in model.inputs.items()
    }


@lru_cache(maxsize=64)
def hold_rates(model: Model) -> tuple[LevelRate, ...]:
    """Every case of every level's rate, about `anchor`, written for evaluation over a box."""
    found: list[LevelRate] = []
    for index, level in enumerate(levels(model)):
        for resting in [(), *_harmful_floors(model, level.value, level.barrier)]:
            face = {x: model.floors[x] for x in resting}
            rate = substitute(rate_along(level.value, _field(model, resting)), face)
            gates = [x - face[x] for x in resting]
            gates += [substitute(partial(level.value, x), face) for x in resting]
            for case in _rates(model, index, rate, anchor(model)):
                drifts = tuple(dict.fromkeys(tidy(model, drift) for drift in case.drifts))
                gain = tuple(tidy(model, g) for g in case.gain)
                found.append(LevelRate(index, drifts, gain, resting, largest(gates or [sp.S.Zero])))
    return tuple(found)


def _rates(model: Model, index: int, rate: Expr, anchor: Mapping[Symbol, Expr]) -> list[LevelRate]:
    """`rate` split into drift and gain. Corners that share a gain share a row."""
    at_anchor = {u: anchor.get(u, sp.S.Zero) for u in model.inputs}
    parts = [rate, *(partial(rate, u) for u in model.inputs)]
    parts = [substitute(part, at_anchor) for part in parts]
    by_gain: dict[tuple[Expr, ...], dict[Expr, None]] = {}
    for drift, *gain in zip(*_corners(model, parts, levels(model)[index].barrier), strict=True):
        by_gain.setdefault(tuple(gain), {})[drift] = None
    return [LevelRate(index, tuple(drifts), gain) for gain, drifts in by_gain.items()]


def _corners(model: Model, exprs: list[Expr], barrier: str) -> list[list[Expr]]:
    """Each expression at every corner of the disturbances that any of them uses."""
    used = [d for d in model.disturbances if any(d in expr.free_symbols for expr in exprs)]
    _require_few(used, barrier, "disturbances")
    corners = [
        dict(zip(used, corner, strict=True))
        for corner in product(*(model.disturbances[d] for d in used))
    ]
    return [[substitute(expr, corner) for corner in corners] for expr in exprs]


def _harmful_floors(model: Model, expr: Expr, barrier: str) -> Iterator[tuple[Symbol, ...]]:
    """Each set of floors that could make `expr` fall faster than the dynamics say.

    A floor stops a state from falling, which can hurt only if `expr` would have gained by the fall.
    """
    harmful = [
        x
        for x, floor in model.floors.items()
        if not substitute(partial(expr, x), {x: floor}).is_nonnegative
    ]
    _require_few(harmful, barrier, "floors")
    for size in range(1, len(harmful) + 1):
        yield from combinations(harmful, size)


def _require_few(symbols: list[Symbol], barrier: str, what: str) -> None:
    if 2 ** len(symbols) > limits.CORNERS:
        raise ModelError(
            f"barrier {barrier!r} depends on {len(symbols)} {what}; "
            f"the most is {limits.CORNERS.bit_length() - 1}"
        )


def _field(model: Model, resting: Iterable[Symbol]) -> dict[Symbol, Expr]:
    return {**model.dynamics, **dict.fromkeys(resting, sp.S.Zero)}


def tidy(model: Model, expr: Expr) -> Expr:
    """`expr` as given or in Horner form, whichever mentions the states less often.

    An interval evaluation treats each mention as independent, so fewer give a tighter bound.
    """
    states = [x for x in model.dynamics if x in expr.free_symbols]
    if _mentions(expr, states) <= len(states) or _terms(expr) > 200:
        return expr
    nested = _horner(sp.Add.make_args(sp.expand(expr, power_exp=False, log=False)), states)
    # A pole is the only sign that a rate such as atan(1 / x) jumps, so none may cancel.
    keeps_poles = _poles(expr, states) <= _poles(nested, states)
    return nested if keeps_poles and _mentions(nested, states) < _mentions(expr, states) else expr


def _poles(expr: Expr, states: list[Symbol]) -> set[Expr]:
    """The functions of the state that `expr` may divide by."""
    powers = (power for power in expr.atoms(sp.Pow) if not power.exp.is_positive)
    return {power.base for power in powers if power.base.has(*states)}


def _mentions(expr: Expr, states: list[Symbol]) -> int:
    return sum(_mentions(arg, states) for arg in expr.args) if expr.args else expr in states


def _terms(expr: Expr) -> float:
    """An upper bound on the number of terms that expanding would give."""
    sizes = [_terms(arg) for arg in expr.args]
    if max(sizes, default=0) > 1e4:  # What is under a root is expanded too.
        return max(sizes)
    if expr.is_Mul:
        return float(sp.prod(sizes))
    if expr.is_Pow and expr.exp.is_Rational:
        return float(min(sizes[0], 1e3) ** min(abs(float(expr.exp)), 16))
    return sum(sizes) or 1


def _horner(terms: Iterable[Expr], states: list[Symbol]) -> Expr:
    """The sum of `terms`, with the commonest state factored out, again and again."""
    terms = list(terms)

    def multiples(x: Symbol) -> list[Expr]:
        powers = ((term, term.as_powers_dict().get(x, sp.S.Zero)) for term in terms)
        return [term for term, power in powers if power.is_Integer and power > 0]

    x = max(states, key=lambda x: len(multiples(x)))
    if len(shared := multiples(x)) < 2:
        return sp.Add(*terms)
    rest = [term for term in terms if term not in shared]
    return x * _horner((term / x for term in shared), states) + _horner(rest, states)
