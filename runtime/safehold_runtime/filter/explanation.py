"""Why a filter returned what it did."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safehold_runtime.cbf.reference.qp import Vector, dot
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.pickles import Portable
from safehold_runtime.status import Status


class Working(NamedTuple):
    """How a decision was reached."""

    barriers: Vector
    solution: Vector
    """The QP's solution, before mode `adjusted` adds its push."""
    rows: Sequence[tuple[str, Vector, float]] = ()
    """Each row's owner, gain and bound."""
    trouble: str = ""
    """What went wrong, other than that the rows could not be met."""
    unfiltered: Vector | None = None
    """Mode `hold` only: the solution if there were no barriers. Its `rows` are of one box of
    inputs, so they need not show what keeps the solution from this."""
    objectors: Sequence[str] = ()
    """The barriers whose condition `unfiltered` does not meet."""


@dataclass(frozen=True)
class Explanation(Portable):
    """What `SafetyFilter.explain` returns."""

    input: Floats
    status: Status
    barriers: Mapping[str, float]
    """Each barrier's value at the state that was given."""
    active: tuple[str, ...]
    """The barriers and constraints whose condition the input only just meets, or does not meet.
    In mode `hold`, also a barrier that rules out the desired input, if no other explains it."""
    reason: str
    tube: Floats | None = None
    """Mode `backup`'s reachable tube, by period, state and side. The last box is the home's."""
    law: int | None = None
    """Of the laws that were found for a model with no backup, the one that takes over or has. They
    are numbered from 1, as `safehold models` prints them."""


def explanation(
    model: CompiledModel, x: Vector, target: Vector, u: Vector, status: Status, working: Working
) -> Explanation:
    """Explain the filter's answer, `u` and `status`, from the `working` that led to it."""
    active: dict[str, None] = {}
    broken: dict[str, None] = {}
    for name, gain, bound in working.rows:
        spare = dot(gain, working.solution) - bound
        rounding = 1e-7 * (abs(bound) + dot(list(map(abs, gain)), list(map(abs, working.solution))))
        if name in model.objectives and name not in model.barriers:
            continue
        if spare < -rounding:
            broken[name] = active[name] = None
        elif spare <= rounding and any(gain):
            active[name] = None
    is_unexplained = _is_moved(working) and not active.keys() & model.barriers
    objectors = dict.fromkeys(working.objectors)
    if working.trouble:
        reason = working.trouble
    elif broken and status != Status.OK:
        reason = f"no input within limits meets the condition for {', '.join(broken)}"
    elif status == Status.INFEASIBLE:
        active |= objectors
        reason = f"no input was found that meets the condition for {', '.join(active) or 'a hold'}"
    elif is_unexplained:
        active |= objectors
        cause = f"the input is held back by {', '.join(active)}, and " * bool(active)
        reason = f"{cause}the search showed no nearer input to be safe for the whole hold"
    elif active:
        reason = f"the input is held back by {', '.join(active)}"
    elif list(u) == list(target):
        reason = "the desired input meets every condition"
    else:
        moved = "is within limits" + ", given the objectives" * bool(model.objectives)
        if not np.allclose(u, working.solution[: len(u)], rtol=1e-9, atol=0):
            moved = "is adjusted by Lgh / epsilon"
        reason = f"no barrier is active, and the input is the nearest that {moved}"
    barriers = dict(zip(model.barriers, working.barriers, strict=True))
    reason = given_usable(model, x, target, reason)
    return Explanation(np.array(u), status, barriers, tuple(active), reason)


def _is_moved(working: Working) -> bool:
    """Whether the barriers, or the search for a box of inputs, have changed the solution."""
    free = working.unfiltered
    return free is not None and math.dist(free, working.solution) > 1e-7 * math.hypot(*free) + 1e-12


def given_usable(model: CompiledModel, x: Vector, target: Vector, reason: str) -> str:
    """`reason`, unless the state or the desired input is not a number."""
    if unusable := _not_finite(model.states, x):
        return f"the state is not a finite number ({unusable}), so the fallback applies"
    if undefined := _not_finite(model.input_names, target):
        preface = f"the desired input is not a finite number ({undefined})"
        return f"{preface}, so the fallback was filtered in its place: {reason}"
    return reason


def _not_finite(names: Sequence[str], values: Vector) -> str:
    pairs = zip(names, values, strict=True)
    return ", ".join(f"{name} is {value}" for name, value in pairs if not math.isfinite(value))
