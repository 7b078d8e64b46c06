"""The constraints that each filter mode puts on the input, derived once, symbolically.

A barrier h of relative degree r is made a high-order CBF, as by Xiao and Belta (docs/concepts.md
has the source). Its levels are psi_0 = h and psi_k = psi_(k-1)' + alpha(psi_(k-1)), with one alpha
for them all. Each stays non-negative while the next does. The last is *the level*: the input acts
on its rate, level' = drift + gain . u. While the CBF condition level' >= -alpha(level) holds, the
set where every psi_k is non-negative is forward invariant.

Every row is made from the `Affine` form of the dynamics or of a constraint, so what has no such
form is refused here. Those forms are affine in each disturbance too, so the worst case lies at a
corner of their bounds. Each corner is substituted symbolically, which keeps cancellations that an
interval would lose.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations, product

import sympy as sp

from safehold_runtime import limits
from safehold_runtime.cbf.settings import TABLE
from safehold_runtime.cbf.tidy import tidy
from safehold_runtime.errors import ModelError
from safehold_runtime.model.definition.class_k import applied
from safehold_runtime.model.definition.model import Model
from safehold_runtime.model.symbolic.affine import (
    Affine,
    NotAffineError,
    gains_of,
    split,
    within_limits,
)
from safehold_runtime.model.symbolic.continuity import partial_parts
from safehold_runtime.model.symbolic.expressions import (
    Expr,
    Symbol,
    is_zero,
    largest,
    least,
    real_symbol,
    substitute,
    written,
)
from safehold_runtime.model.symbolic.lie import partial, rate_along
from safehold_runtime.model.symbolic.linear import is_undefined
from safehold_runtime.model.symbolic.sharing import shared, symbols_in
from safehold_runtime.model.symbolic.structure import FOR_BACKUP

SYMBOLS = {name: real_symbol(f"filter.{name}") for name, row in TABLE.items() if row.is_symbol}
"""The settings that the conditions use. A dot keeps them apart from a model's own names."""
ALPHA, EPSILON = SYMBOLS["alpha"], SYMBOLS["epsilon"]


@dataclass(frozen=True)
class Level:
    """A function of the state that must stay non-negative for `barrier` to."""

    barrier: str
    value: Expr
    order: int = 0
    """This is the k of psi_k."""


@dataclass(frozen=True)
class LevelRate:
    """A level's rate at its worst: level' >= min(drifts) + gain . (u - anchor)."""

    level: int
    drifts: tuple[Expr, ...]
    """There is one drift for each corner of the disturbances."""
    gain: tuple[Expr, ...]
    resting: tuple[Symbol, ...] = ()
    """These states sit on their floors. With none, this is the rate in free motion."""
    gate: Expr = sp.S.Zero
    """This rate matters only where gate <= 0: on those floors, and where resting hurts."""


@dataclass(frozen=True)
class SymbolicRow:
    """A row of the QP, gain . (u, slacks) >= bound, for a barrier, constraint or objective."""

    owner: str
    gain: tuple[Expr, ...]
    bound: Expr


@dataclass(frozen=True)
class Controller:
    """The input nearest to the desired one that meets every row, plus `push`."""

    rows: tuple[SymbolicRow, ...]
    hard: int
    """This many rows come first, and are those of constraints and objectives."""
    push: tuple[Expr, ...] = ()


@lru_cache(maxsize=256)
def controller(model: Model, mode: str) -> Controller:
    """The QP of mode `off`, `nominal` or `adjusted`."""
    hard, no_slack = _hard_rows(model), (sp.S.Zero,) * len(model.objectives)
    if mode == "off":
        return Controller(hard, len(hard))
    # The usual CBF-QP:  Lfh + Lgh u >= -alpha(h).
    rows = []
    for rate in free_rates(model):
        name, level = levels(model)[rate.level].barrier, levels(model)[rate.level].value
        bound = -least(list(rate.drifts)) - alpha(model, name, level)
        rows.append(SymbolicRow(name, rate.gain + no_slack, bound))
    if mode == "nominal":
        return Controller((*hard, *rows), len(hard))
    # The paper's controller:  k(x) = k_nom(x) + Lgh(x)' / epsilon.
    is_free = all(side.is_infinite for pair in model.inputs.values() for side in pair)
    if len(rows) == 1 and is_free and not hard:
        return Controller(tuple(rows), 0, push=tuple(g / EPSILON for g in rows[0].gain))
    # That sum could break another row or a limit, so each row demands the same margin instead.
    rows = [replace(r, bound=r.bound + sum(g**2 for g in r.gain) / EPSILON) for r in rows]
    return Controller((*hard, *rows), len(hard))


def unknowns(model: Model) -> int:
    """Count the QP's unknowns, which are the inputs and a slack for each objective."""
    return len(model.inputs) + len(model.objectives)


def alpha(model: Model, barrier: str, level: Expr) -> Expr:
    """The barrier's own class-K function of `level`, or else the filter's gain times it."""
    return applied(model.alphas[barrier], level) if barrier in model.alphas else ALPHA * level


def decays(model: Model) -> tuple[list[Symbol], list[Expr]]:
    """A symbol for the value of each of `levels`, and `alpha` of it."""
    heights = [real_symbol(f"level.{i}") for i in range(len(levels(model)))]
    pairs = zip(levels(model), heights, strict=True)
    return heights, [alpha(model, level.barrier, height) for level, height in pairs]


def _hard_rows(model: Model) -> tuple[SymbolicRow, ...]:
    """Require each constraint to be at least 0, and -V' - rate V + slack >= 0 of each objective."""
    demands = [(name, _constraint(model, name), "") for name in model.constraints]
    for name, goal in model.objectives.items():
        drift, gain = _objective_rate(model, goal.V)
        demands.append((name, Affine(-drift - goal.rate * goal.V, tuple(-g for g in gain)), name))
    rows = []
    for name, demand, own in demands:
        slacks = tuple(sp.Integer(int(other == own)) for other in model.objectives)
        cases = _rates(model, 0, name, demand)
        rows += [SymbolicRow(name, c.gain + slacks, -least(list(c.drifts))) for c in cases]
    return tuple(rows)


def _objective_rate(model: Model, value: Expr) -> Affine:
    """Give V'. Since a slack meets its row, one that is not affine may be linearised about zero."""
    try:
        return _lie_derivative(model, value)
    except ModelError:
        rate, zeros = rate_along(value, model.dynamics), dict.fromkeys(model.inputs, sp.S.Zero)
        drift, *gain = (substitute(e, zeros) for e in (rate, *(partial(rate, u) for u in zeros)))
        if any(map(is_undefined, [drift, *gain])) or all(map(is_zero, gain)):
            raise ModelError(
                f"an objective's rate, {written(rate):.200}, is not affine in the inputs, and has "
                "no slope where they are zero; leave the objective out"
            ) from None
        return Affine(drift, tuple(gain))


@lru_cache(maxsize=64)
def levels(model: Model) -> tuple[Level, ...]:
    """The levels on which the input acts. Every barrier stays non-negative while they all do."""
    degrees = model.relative_degree
    return tuple(psi for psi in _every_level(model) if psi.order == degrees[psi.barrier] - 1)


@lru_cache(maxsize=64)
def lower_levels(model: Model) -> tuple[Level, ...]:
    """Every barrier, in the model's order, and then the levels between those and `levels`."""
    degrees = model.relative_degree
    between = (psi for psi in _every_level(model) if 0 < psi.order < degrees[psi.barrier] - 1)
    return (*(Level(name, h) for name, h in model.barriers.items()), *between)


@lru_cache(maxsize=64)
def _every_level(model: Model) -> list[Level]:
    for refusal in model.refusals:
        raise ModelError(refusal)
    found: list[Level] = []
    for name, h in model.barriers.items():
        stage = [h]
        for order in range(model.relative_degree[name]):
            if order:
                stage = [*dict.fromkeys(p for psi in stage for p in _next_levels(model, name, psi))]
            if len(stage) > limits.CORNERS:
                cause = f"barrier {name!r} has too many cases of disturbances and floors"
                raise ModelError(f"{cause}. {FOR_BACKUP}")
            found += [Level(name, psi, order) for psi in stage]
    return found


def _next_levels(model: Model, name: str, psi: Expr) -> Iterator[Expr]:
    """A disturbance or a floor makes psi' jump, so each case has a smooth level of its own."""
    for resting in [(), *_harmful_floors(model, psi, name)]:
        rate, gain = _lie_derivative(model, psi, resting)
        # The relative degree was found off the floors, and with each disturbance constant.
        if (model.floors or model.disturbances) and not all(map(is_zero, gain)):
            floors = resting or (() if model.disturbances else model.floors)
            case = (
                f"at the floor of {', '.join(x.name for x in floors)}; make that floor a barrier"
                if floors
                else "when a disturbance varies; if it is constant, make it a parameter or a state"
            )
            cause = f"barrier {name!r} has relative degree {model.relative_degree[name]}"
            raise ModelError(f"{cause}, but less {case}. {FOR_BACKUP}")
        if jump := model.continuity.jump_in(rate):
            raise ModelError(f"a level of barrier {name!r} has {jump}: its alpha must be smoother")
        yield from (case + alpha(model, name, psi) for case in _corners(model, [rate], name)[0])


@lru_cache(maxsize=64)
def free_rates(model: Model) -> tuple[LevelRate, ...]:
    """Each level's rate off the floors, about an input of zero."""
    for goal in model.objectives.values():  # The modes that have levels linearise nothing.
        _lie_derivative(model, goal.V)
    return tuple(
        rate
        for i, level in enumerate(levels(model))
        for rate in _rates(model, i, level.barrier, _lie_derivative(model, level.value))
    )


@lru_cache(maxsize=64)
def fallback_stands_still(model: Model) -> bool:
    """Whether the fallback is always allowed, and stops every state that a barrier depends on."""
    zeros = {u: sp.S.Zero for u, value in model.fallback.items() if value == 0}
    used = frozenset().union(*map(symbols_in, model.barriers.values()))
    rates = (rate for x, rate in model.dynamics.items() if x in used)
    is_allowed = not (model.constraints or model.objectives)
    return is_allowed and all(substitute(rate, zeros) == 0 for rate in rates)


def chain(model: Model) -> int:
    """The most integrations, up to four, that an input or disturbance takes to reach a state."""
    reached = {*model.inputs, *model.disturbances}
    for count in range(4):
        new = {x for x, f in model.dynamics.items() if not reached.isdisjoint(symbols_in(f))}
        if new <= reached:
            return count
        reached |= new
    return 4


@lru_cache(maxsize=64)
def partial_operations(model: Model) -> list[Expr]:
    """The parts of the barriers and levels that have a pole or a cut at some states.

    A level is continuous over a box in which these all have bounds. Its slope alone would not show
    that: atan(tan(x)) jumps, and its slope is 1.
    """
    return partial_parts((shared(level.value) for level in _every_level(model)), model.dynamics)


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
            drift, gain = _lie_derivative(model, level.value, resting, is_anchored=True)
            rate = Affine(substitute(drift, face), tuple(substitute(g, face) for g in gain))
            gates = [x - face[x] for x in resting]
            gates += [substitute(partial(level.value, x), face) for x in resting]
            for case in _rates(model, index, level.barrier, rate):
                drifts = tuple(dict.fromkeys(tidy(model, drift) for drift in case.drifts))
                gain = tuple(tidy(model, g) for g in case.gain)
                found.append(LevelRate(index, drifts, gain, resting, largest(gates or [sp.S.Zero])))
    return tuple(found)


def level_rates(model: Model) -> tuple[list[Symbol], list[Expr]]:
    """A symbol for each state's rate, and each level's rate in those, by the chain rule.

    The dynamics do not enter, so this asks nothing of their form.
    """
    rates = {x: real_symbol(f"rate.{x.name}") for x in model.dynamics}
    return list(rates.values()), [rate_along(level.value, rates) for level in levels(model)]


def shifted(model: Model, rate: LevelRate) -> Expr:
    """The rate under the anchor plus a shift, for which the input's own symbols stand.

    With one input, drift and gain are gathered, so that they can cancel over a box of states.
    """
    effect = sp.Add(*(g * u for g, u in zip(rate.gain, model.inputs, strict=True) if g != 0))
    if len(model.inputs) > 1:
        return least(list(rate.drifts)) + effect
    return least([tidy(model, drift + effect) for drift in rate.drifts])


def _lie_derivative(
    model: Model, expr: Expr, resting: Collection[Symbol] = (), *, is_anchored: bool = False
) -> Affine:
    """Give Lf expr + Lg expr u with the `resting` states at rest, about `anchor` or zero."""
    moving = (x for x in model.dynamics if x in symbols_in(expr) and x not in resting)
    field = {x: _affine_dynamics(model, x, is_anchored) for x in moving}
    columns = (
        {x: rate.gain[j] for x, rate in field.items() if rate.gain[j] != 0}
        for j in range(len(model.inputs))
    )
    drift = rate_along(expr, {x: rate.drift for x, rate in field.items()})
    return Affine(drift, tuple(rate_along(expr, column) for column in columns))


@lru_cache(maxsize=4 * limits.STATES)
def _affine_dynamics(model: Model, x: Symbol, is_anchored: bool) -> Affine:
    rate = within_limits(model.dynamics[x], model.inputs)
    what = f"the dynamics of {x.name!r} are not"
    instead = "or use mode 'backup', which takes the dynamics as they are"
    try:
        for d in model.disturbances:
            gains_of(rate, [d])
    except NotAffineError as error:
        advice = f"Make that term the disturbance and bound it, {instead}"
        raise ModelError(f"{what} affine in disturbance {d.name!r}: {error}. {advice}") from None
    try:
        return split(rate, anchor(model) if is_anchored else dict.fromkeys(model.inputs, sp.S.Zero))
    except NotAffineError as error:
        advice = f"Write a saturation as the input's limits, make that term the input, {instead}"
        raise ModelError(f"{what} control-affine: {error}. {advice}") from None


def _constraint(model: Model, name: str) -> Affine:
    try:
        for d in model.disturbances:
            gains_of(model.constraints[name], [d])
        return split(model.constraints[name], dict.fromkeys(model.inputs, sp.S.Zero))
    except NotAffineError as error:
        raise ModelError(
            f"constraint {name!r} is not affine: {error}. Write Abs(a) <= b or Max(a, -a) <= b as "
            "two constraints, and a circle as a polygon"
        ) from None


def _rates(model: Model, index: int, name: str, rate: Affine) -> list[LevelRate]:
    """Take `rate` at each corner of the disturbances. Corners that share a gain share a row."""
    by_gain: dict[tuple[Expr, ...], dict[Expr, None]] = {}
    for drift, *gain in zip(*_corners(model, [rate.drift, *rate.gain], name), strict=True):
        by_gain.setdefault(tuple(gain), {})[drift] = None
    return [LevelRate(index, tuple(drifts), gain) for gain, drifts in by_gain.items()]


def _corners(model: Model, exprs: list[Expr], barrier: str) -> list[list[Expr]]:
    """Each expression at every corner of the disturbances that any of them uses."""
    used = [d for d in model.disturbances if any(d in symbols_in(expr) for expr in exprs)]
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
            f"{barrier!r} depends on {len(symbols)} {what}; "
            f"the most is {limits.CORNERS.bit_length() - 1}"
        )
