"""Find a home for a model's backup, or say why there is none."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from safehold_runtime.cbf.backup.aim import Aim
from safehold_runtime.cbf.backup.causes import Cause, Finding
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.errors import ModelError
from safehold_runtime.filter.backup.kernel import Rest, new_kernel, no_home, trial_starts
from safehold_runtime.filter.requirements import require_within_limits
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.storage.derived import derived

_designed_gains: Callable[[CompiledModel, tuple[float, ...], tuple[tuple[str, Any], ...]], Vector]
_designed_gains = derived("safehold_runtime.filter.backup.lqr:designed_gains")


def aim_of(model: CompiledModel, parameters: tuple[float, ...], settings: Settings) -> Aim:
    """Aim at the first start from which the law finds a safe home, or else any home."""
    require_within_limits(model, settings)
    usual = Settings()
    return _aim_of(model, parameters, replace(settings, alpha=usual.alpha, work=usual.work))


@lru_cache(maxsize=64)
def _aim_of(model: CompiledModel, parameters: tuple[float, ...], settings: Settings) -> Aim:
    kernel = new_kernel(model)
    values = model.values(dict(zip(model.parameters, parameters, strict=True)))
    tried: dict[tuple[float, ...], Finding] = {}
    gains = _gains(model, parameters, settings) if model.regulated else ()

    def homed(start: tuple[float, ...]) -> bool:
        kernel.aim(start, gains)
        is_usable = kernel.configure(parameters, settings)
        tried[start] = Rest(*kernel.at_rest()).finding
        if not (is_usable or tried[start][0]):
            raise ModelError(
                f"the model is undefined with these parameters: {dict(values.parameters)}"
            )
        return not tried[start][0]

    start = next(filter(homed, trial_starts(values)), None)
    if start is None:
        # A state that drifts does so from anywhere, even where that is already unsafe.
        worst = min(tried.values(), key=lambda found: _MOST_USEFUL_FIRST.index(Cause(found[0])))
        if worst[0] != Cause.BARRIER:
            raise ModelError(no_home(model, worst))
        homed(start := next(start for start, found in tried.items() if found == worst))
    return Aim(start, gains, Rest(*kernel.at_rest()).rows)


def _gains(model: CompiledModel, parameters: tuple[float, ...], settings: Settings) -> Vector:
    """The gains that LQR gives. They are cached on disk, so that a warm start needs no SciPy."""
    plain = vars(settings) | {"rounding": 0.0, "noise": tuple(map(float, settings.noise))}
    return _designed_gains(model, tuple(map(float, parameters)), tuple(plain.items()))


_MOST_USEFUL_FIRST = (
    *(Cause.DRIFTS, Cause.BARRIER, Cause.SATURATES, Cause.LEAVES, Cause.CONSTRAINT),
    *(Cause.UNSTABLE, Cause.UNBOUNDED, Cause.UNDEFINED_LAW),
)
