"""Design a backup law by LQR, about the equilibrium that a model gives.

Each state is scaled by how far it may go, and each input by its distance to a limit. How strong the
law should be is then found by trial: too weak a law runs into barriers, and too strong a one into
its limits, its delay and its noise. The one that saves the most states, of a fixed sample, is kept.
"""

import math
from typing import Any, cast

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from safehold_runtime.cbf.backup.causes import Cause, Finding
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.errors import ModelError
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.kernel import (
    BackupKernel,
    Rest,
    new_kernel,
    no_home,
    trial_starts,
)
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.definition.model import Model, compiled_of
from safehold_runtime.model.definition.values import Values

_INPUT_COSTS = [4.0**k for k in range(-3, 9)]
_SAMPLES = 24


def designed_gains(
    symbolic: Model, parameters: tuple[float, ...], fields: tuple[tuple[str, Any], ...]
) -> Vector:
    """The law's gains, row by row. They are rounded so that they are the same on every machine."""
    model, settings = compiled_of(symbolic), Settings(**dict(fields))
    kernel = new_kernel(model)
    values = model.values(dict(zip(model.parameters, parameters, strict=True)))
    kernel.aim(next(trial_starts(values)), ())
    kernel.configure(parameters, settings)  # This is only to compute its constants.
    start = _best_start(kernel, values)
    rest, steady, drift, slopes = map(np.array, kernel.linearised(start))
    kept = [model.states.index(name) for name in model.regulated]
    n, m = len(model.states), len(model.input_names)
    a, b = slopes.reshape(n, -1)[np.ix_(kept, kept)], slopes.reshape(n, -1)[kept, n : n + m]
    input_scale = _input_scale(model, values, steady)
    _require_equilibrium(model, drift[kept], a, b * input_scale, rest[kept])
    a, b = discretise(a, b * input_scale, settings.period)
    scale = _state_scale(kernel, values, rest, kept, a, b)
    a, b = a * scale / scale[:, None], b / scale[:, None]
    samples = np.tile(rest, (_SAMPLES, 1))
    spread = np.arange(1, _SAMPLES + 1)[:, None] * np.sqrt(2 + 1.37 * np.arange(len(kept)))
    samples[:, kept] += (2 * (spread % 1) - 1) * scale * np.geomspace(0.03, 1, _SAMPLES)[:, None]
    best, trouble = (-1, 0.0, tuple[float, ...]()), list[Finding]()
    for cost in _INPUT_COSTS:
        if (feedback := lqr_gain(a, b, cost)) is None:
            continue
        gains = np.zeros((m, n))
        gains[:, kept] = (
            input_scale[:, None]
            * np.where(abs(feedback) > 1e-7 * abs(feedback).max(), feedback, 0)
            / scale
        )
        rounded = tuple(float(f"{gain:.4g}") for gain in gains.flat)
        kernel.aim(rest.tolist(), rounded)
        if not kernel.configure(parameters, settings):
            trouble.append(Rest(*kernel.at_rest()).finding)
            continue
        found = (
            kernel.prove([(x, x) for x in row], steady.tolist(), settings.work)
            for row in samples.tolist()
        )
        best = max(
            best,
            (sum(not cause for (cause, _), _ in found), -Rest(*kernel.at_rest()).decay, rounded),
        )
    if not best[2]:
        useful = [found for found in trouble if found[0] != Cause.UNSTABLE] or trouble
        raise ModelError(no_home(model, useful[-1]) if useful else _unstabilisable(model, a, b))
    return best[2]


def _best_start(kernel: BackupKernel, values: Values) -> Vector:
    """A start whose equilibrium is defined and, if possible, safe."""

    def merit(start: Vector) -> int:
        rest, *others = kernel.linearised(start)
        is_defined = all(np.isfinite(part).all() for part in (rest, *others))
        return is_defined and 1 + all(h > 0 for h in kernel.barriers(rest))

    start = max(trial_starts(values), key=merit)
    if not merit(start):
        raise ModelError(
            "the model has no slopes at the backup's equilibrium, so LQR cannot be used"
        )
    return start


def _input_scale(model: CompiledModel, values: Values, steady: Floats) -> Floats:
    """How far each steady input is from its nearer limit. One with no limits goes by its size."""
    scale = []
    for name, u, (lo, hi) in zip(model.input_names, steady, values.limits, strict=True):
        to_limit = min(u - lo, hi - u)
        if not to_limit > 0:
            raise ModelError(
                f"the backup's equilibrium needs {name} = {u:.4g}, which is not inside its limits"
            )
        scale.append(to_limit if to_limit < math.inf else max(abs(u), 1))
    return np.array(scale)


def _require_equilibrium(
    model: CompiledModel, drift: Floats, a: Floats, b: Floats, rest: Floats
) -> None:
    sizes = abs(a) @ abs(rest) + abs(b).sum(axis=1)
    for name, rate, size in zip(model.regulated, drift, sizes, strict=True):
        if abs(rate) > 1e-6 * size + 1e-12:
            raise ModelError(
                f"the backup's equilibrium is none: there the rate of {name} is {rate:.4g}, "
                f"whatever the inputs. If {name} may move on, give it None"
            )


def discretise(a: Floats, b: Floats, period: float) -> tuple[Floats, Floats]:
    """The A and B of one period of dx/dt = a x + b u, under a zero-order hold."""
    n, m = b.shape
    whole = expm(np.block([[a, b], [np.zeros((m, n + m))]]) * period)
    return whole[:n, :n], whole[:n, n:]


def _state_scale(
    kernel: BackupKernel, values: Values, rest: Floats, kept: list[int], a: Floats, b: Floats
) -> Floats:
    """How far each state may go before a barrier or the region's side."""
    scale = np.full(len(kept), np.inf)
    for k, i in enumerate(kept):
        scale[k] = (values.region[i][1] - values.region[i][0]) / 2 or np.inf
        for step in np.geomspace(1e-6, 1e6, 121) if min(kernel.barriers(rest.tolist())) > 0 else ():
            moved = (rest + side * step * (np.arange(len(rest)) == i) for side in (-1, 1))
            if step > scale[k] or not all(min(kernel.barriers(x.tolist())) > 0 for x in moved):
                scale[k] = min(scale[k], step)
                break
    return reach_scale(scale, a, b)


def reach_scale(scale: Floats, a: Floats, b: Floats) -> Floats:
    """Give each state of infinite scale what the inputs can do to it, in the time that they need to
    take the others across theirs."""
    reach, power = np.zeros(len(scale)), b
    for periods in range(1, 10_000):
        reach, power = reach + abs(power).sum(axis=1), a @ power
        limited = np.isfinite(scale) & (reach > 0)
        is_spent = (reach[limited] > scale[limited]).all() if limited.any() else periods > 25
        if (is_spent and periods > len(scale)) or reach.max() > 1e12:
            break
    return cast(Floats, np.where(np.isfinite(scale), scale, np.where(reach > 0, reach, 1.0)))


def lqr_gain(a: Floats, b: Floats, cost: float) -> Floats | None:
    """The gain of u = K x that minimises the sum of |x|^2 + cost |u|^2, or None if unstable."""
    q, r = np.eye(len(a)), cost * np.eye(b.shape[1])
    try:
        with np.errstate(all="ignore"):
            p = solve_discrete_are(a, b, q, r)
            k = -np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
            radius = abs(np.linalg.eigvals(a + b @ k)).max()
    except ValueError:  # A LinAlgError is one too.
        return None
    # SciPy may return a matrix even though a mode that no input reaches is on the unit circle.
    return cast(Floats, k) if radius < 1 - 1e-10 else None


def _unstabilisable(model: CompiledModel, a: Floats, b: Floats) -> str:
    """By Hautus's test, name a state of the undamped mode that the inputs reach least."""
    modes = [mode for mode in np.linalg.eigvals(a) if abs(mode) > 1 - 1e-9] or [1.0]
    tests = (np.linalg.svd(np.hstack([a - mode * np.eye(len(a)), b])) for mode in modes)
    state = model.regulated[abs(min(tests, key=lambda test: test[1][-1])[0][:, -1]).argmax()]
    return (
        f"no law can be designed for the backup's equilibrium: near it, no input brings {state} "
        f"back. If {state} may stay where it is, give it None"
    )
