"""The functions that mode `backup` needs from its model. csrc/backup/model.h describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import sympy as sp

from safehold_runtime.cbf.backup.law import law_of
from safehold_runtime.cbf.tidy import has_repeated_states, tidy
from safehold_runtime.model.definition.model import Model
from safehold_runtime.model.symbolic.angles import angles_of
from safehold_runtime.model.symbolic.continuity import jump_guard
from safehold_runtime.model.symbolic.expressions import JUMPING, KINKED, Expr, Symbol, parts_of
from safehold_runtime.model.symbolic.lie import partial
from safehold_runtime.model.symbolic.sharing import is_large, symbols_in

_SATURATING = (sp.tanh, sp.atan, sp.erf)
"""These often stand for a jump, and then curve too sharply for Taylor's theorem to be of use."""
Table = tuple[Mapping[str, Sequence[Symbol]], Mapping[str, Sequence[Expr]]]
"""The arguments and the results of a function over intervals."""


@dataclass(frozen=True)
class Pattern:
    """The slopes of some expressions that are not always zero, row by row."""

    slopes: tuple[Expr, ...]
    starts: tuple[int, ...]
    columns: tuple[int, ...]

    @classmethod
    def of(cls, rows: Sequence[Expr], variables: Sequence[Symbol]) -> "Pattern":
        return cls._of([_slopes(row, variables) for row in rows])

    @classmethod
    def dense(cls, rows: int, columns: int) -> "Pattern":
        return cls._of([dict.fromkeys(range(columns), sp.S.One)] * rows)

    @classmethod
    def of_second_order(cls, rows: Sequence[Expr], variables: Sequence[Symbol]) -> "Pattern":
        def hessian(row: Expr) -> dict[int, Expr]:
            return {
                a * len(variables) + a + b: entry
                for a, slope in _slopes(row, variables).items()
                for b, entry in _slopes(slope, variables[a:]).items()
            }

        return cls._of(list(map(hessian, rows)))

    @classmethod
    def _of(cls, rows: Sequence[Mapping[int, Expr]]) -> "Pattern":
        return cls(
            tuple(slope for row in rows for slope in row.values()),
            tuple(accumulate(map(len, rows), initial=0)),
            tuple(column for row in rows for column in row),
        )


def _slopes(expr: Expr, variables: Sequence[Symbol]) -> dict[int, Expr]:
    every = enumerate(partial(expr, variable) for variable in variables)
    return {column: slope for column, slope in every if slope != 0}


def _smooth_and_rough(rate: Expr) -> tuple[Expr, Expr]:
    """Split `rate` into a smooth and a rough part, so that friction costs only its own size.

    A large rate counts as rough, since its second derivatives would not be worth their time.
    """
    if is_large(rate):
        return sp.S.Zero, rate
    if not _is_rough(rate):
        return rate, sp.S.Zero
    if rate.is_Add:
        smooth, rough = zip(*map(_smooth_and_rough, rate.args), strict=True)
        return sp.Add(*smooth), sp.Add(*rough)
    if rate.is_Mul and len(factors := [*filter(_is_rough, rate.args)]) == 1 and factors[0].is_Add:
        others = sp.Mul(*(factor for factor in rate.args if factor != factors[0]))
        smooth, rough = _smooth_and_rough(factors[0])
        return others * smooth, others * rough
    return sp.S.Zero, rate


def _is_rough(expr: Expr) -> bool:
    roots = (p for p in expr.atoms(sp.Pow) if p.base.free_symbols and not p.exp.is_Integer)
    return expr.has(*KINKED, *JUMPING, *_SATURATING) or any(True for _ in roots)


@dataclass(frozen=True)
class BackupFunctions:
    functions: Mapping[str, Table]
    patterns: Mapping[str, Pattern]
    latches: int
    gains: int
    has_rough_rates: bool
    has_repeated_states: bool
    angles: tuple[int, ...]
    operations: int
    """About how many operations it takes to bound the motion and the barriers over a period."""


def relevant_states(model: Model) -> tuple[int, ...]:
    """The states that a barrier or a constraint depends on, now or later."""
    found = set().union(*map(symbols_in, [*model.barriers.values(), *model.constraints.values()]))
    for _ in model.dynamics:
        found |= set().union(*(symbols_in(r) for x, r in model.dynamics.items() if x in found))
    return tuple(i for i, x in enumerate(model.dynamics) if x in found)


def cyclic_states(model: Model) -> tuple[int, ...]:
    """The states that no relevant state's rate depends on, such as a position."""
    rates = list(model.dynamics.values())
    used = set().union(*(symbols_in(rates[i]) for i in relevant_states(model)))
    return tuple(i for i, x in enumerate(model.dynamics) if x not in used)


@lru_cache(maxsize=64)
def backup_functions(model: Model) -> BackupFunctions:
    x, u, d = list(model.dynamics), list(model.inputs), list(model.disturbances)
    rates = [tidy(model, rate) for rate in model.dynamics.values()]
    heights = [tidy(model, h) for h in model.barriers.values()]
    smooth, rough = zip(*map(_smooth_and_rough, rates), strict=True)
    patterns = {
        "ROUGH": Pattern.of(rough, [*x, *u, *d]),
        "HESSIAN": Pattern.of_second_order(smooth, [*x, *u, *d]),
        "SMOOTH": Pattern.of(smooth, [*x, *u, *d]),
        "BARRIER": Pattern.of(heights, x),
    }

    def slopes(name: str, rows: Sequence[Expr]) -> dict[str, Sequence[Expr]]:
        guards = [jump_guard(row, model.continuity) for row in rows]
        return {"slope": patterns[name].slopes, "guard": guards}

    motion = {"x": x, "u": u, "d": d}
    tables: dict[str, Table] = {
        "motion": (motion, {"rate": rates}),
        "motion_at": (
            motion,
            {"smooth": smooth, "slope": patterns["SMOOTH"].slopes, "rough": rough},
        ),
        "motion_over": (
            motion,
            {"hessian": patterns["HESSIAN"].slopes, "rough": rough, **slopes("ROUGH", rough)},
        ),
        "barriers": ({"x": x}, {"value": heights}),
        "barrier_slopes": ({"x": x}, {"value": heights, **slopes("BARRIER", heights)}),
        "constraints": (motion, {"value": list(model.constraints.values())}),
    }
    if model.backup:
        law = law_of(model)
        values, latches, gains = list(law.latches.values()), len(law.latches), len(law.gains)
        patterns["LAW"] = Pattern.of(law.inputs, [*x, *law.latches])
        patterns["LATCH"] = Pattern.of(values, x)
        of_law = {"x": x, "latch": list(law.latches), "gain": law.gains}
        tables |= {
            "law": (of_law, {"value": law.inputs}),
            "law_slopes": (of_law, {"value": law.inputs, **slopes("LAW", law.inputs)}),
            "latch_slopes": ({"x": x}, {"value": values, **slopes("LATCH", values)}),
            "equilibrium": ({"x": x, "latch": list(law.latches)}, {"value": law.equilibrium}),
        }
    else:
        # A family of equilibria has a dimension for each input, and orbits for each position.
        positions = set(cyclic_states(model)) & set(relevant_states(model))
        latches, gains = min(len(x), max(len(u), len(positions))), 0
        patterns["LAW"] = Pattern.dense(len(u), len(x) + latches)
        patterns["LATCH"] = Pattern.dense(latches, len(x))
    results = [e for _, named in tables.values() for column in named.values() for e in column]
    return BackupFunctions(
        tables,
        patterns,
        latches,
        gains,
        any(part != 0 for part in rough),
        any(has_repeated_states(model, sp.sympify(h)) for h in heights),
        angles_of(model, in_plant_alone=not model.backup),
        sum(len(part.args) for part in parts_of(*map(sp.sympify, results))),
    )
