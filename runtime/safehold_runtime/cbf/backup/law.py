"""A model's backup as a law: in the state, the latched values and, if it is designed, its gains."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from safehold_runtime.errors import ModelError
from safehold_runtime.model.definition.model import Model
from safehold_runtime.model.symbolic.expressions import (
    Expr,
    Symbol,
    evaluate,
    latch,
    parts_of,
    real_symbol,
    substitute,
)
from safehold_runtime.model.symbolic.lie import partial
from safehold_runtime.model.symbolic.sharing import digest, symbols_in


class Law(NamedTuple):
    inputs: Sequence[Expr]
    """The law's inputs, before they are clipped to their limits."""
    latches: Mapping[Symbol, Expr]
    gains: Sequence[Symbol] = ()
    """The gains of a law about an equilibrium, with a row an input and a column a state."""
    equilibrium: Sequence[Expr] = ()


def law_of(model: Model) -> Law:
    """Make the law. An input that the backup leaves out is its fallback."""
    calls = sorted((p for p in parts_of(*model.backup.values()) if type(p) is latch), key=digest)
    names = {call: real_symbol(f"latch.{k}") for k, call in enumerate(calls)}
    latches = {name: call.args[0] for call, name in names.items()}
    given = {key: value.xreplace(names) for key, value in model.backup.items()}
    if not model.regulated:
        return Law([given.get(u, model.fallback[u]) for u in model.inputs], latches)
    rest = {x: given[x] for x in model.dynamics if x in given}
    steady = _steady_inputs(model, rest, {u: given[u] for u in model.inputs if u in given})
    gains = [[real_symbol(f"gain.{u}.{x}") for x in model.dynamics] for u in model.inputs]
    errors = [x - rest[x] if x in rest else 0 for x in model.dynamics]
    inputs = [
        steady[u] + sp.Add(*(gain * error for gain, error in zip(row, errors, strict=True)))
        for u, row in zip(model.inputs, gains, strict=True)
    ]
    equilibrium = [rest.get(x, x) for x in model.dynamics]
    return Law(inputs, latches, [gain for row in gains for gain in row], equilibrium)


def _steady_inputs(
    model: Model, rest: Mapping[Symbol, Expr], given: Mapping[Symbol, Expr]
) -> dict[Symbol, Expr]:
    """The least inputs that hold the states at `rest`, with each disturbance in its middle.

    Dynamics that are not control-affine are linearised about zero, so this is then only a guess.
    """
    unknown = [u for u in model.inputs if u not in given]
    known = {**rest, **given, **{d: (lo + hi) / 2 for d, (lo, hi) in model.disturbances.items()}}
    zeros = dict.fromkeys(unknown, sp.S.Zero)
    rates = [substitute(model.dynamics[x], known) for x in rest]
    slopes = [[substitute(partial(rate, u), zeros) for u in unknown] for rate in rates]
    rows = _independent(model, slopes)
    drifts = sp.Matrix([substitute(rates[i], zeros) for i in rows])
    if not any(drift != 0 for drift in drifts):
        return zeros | dict(given)
    gain = sp.Matrix([slopes[i] for i in rows])
    if len(rows) > 4 and any(
        symbols_in(entry) - set(map(real_symbol, model.parameters)) for entry in gain
    ):
        raise ModelError(
            "the inputs that hold the backup's equilibrium are too many to solve for; give them "
            "in `backup`, beside the states"
        )
    back = sp.eye(len(unknown)) if gain.is_square else gain.T
    square = gain * back
    solution = -back * square.adjugate() * drifts / square.det(method="berkowitz")
    return dict(zip(unknown, solution, strict=True)) | dict(given)


def _independent(model: Model, rows: Sequence[Sequence[Expr]]) -> list[int]:
    """The first rows that are linearly independent, at an arbitrary state."""
    symbols = sorted({s.name for row in rows for entry in row for s in symbols_in(entry)})
    point = {name: 0.3719 + 0.1137 * i for i, name in enumerate(symbols)} | dict(model.parameters)
    chosen: dict[int, list[float]] = {}
    for i, row in enumerate(rows):
        values = np.nan_to_num([evaluate(entry, point) for entry in row])
        if values.any():
            unit = (values / np.abs(values).max()).tolist()
            if np.linalg.matrix_rank(np.array([*chosen.values(), unit]), 1e-9) > len(chosen):
                chosen[i] = unit
    return list(chosen)
