"""Find a home for a model's backup, or say why there is none."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from safehold_runtime.cbf.backup.aim import Aim
from safehold_runtime.cbf.backup.causes import Cause, Finding
from safehold_runtime.cbf.backup.laws import Laws, laws_in
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.errors import ModelError
from safehold_runtime.filter.backup.kernel import Rest, give_laws, new_kernel, no_home, trial_starts
from safehold_runtime.filter.requirements import require_within_limits
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.storage.derived import derived

Fields = tuple[tuple[str, Any], ...]
_found_laws: Callable[[CompiledModel, tuple[float, ...], Fields], bytes]
_found_laws = derived("safehold_runtime.filter.backup.search.search:found_laws")
_designed_gains: Callable[[CompiledModel, tuple[float, ...], Fields], Vector]
_designed_gains = derived("safehold_runtime.filter.backup.lqr:designed_gains")


def aim_of(
    model: CompiledModel,
    parameters: tuple[float, ...],
    settings: Settings,
    kept: Laws | None = None,
) -> Aim:
    """Aim a given backup at the first start from which it finds a safe home, or else any home.

    A model with none has its `kept` laws for as long as the first, which saves most, has a home.
    Otherwise they are sought.
    """
    require_within_limits(model, settings)
    usual = Settings()
    plain = replace(settings, alpha=usual.alpha, work=usual.work)
    if model.has_backup:
        return _aim_of(model, parameters, plain)
    if kept and (aim := _aim_with(model, parameters, plain, kept)):
        return aim
    ample = replace(plain, work=max(settings.work, usual.work))
    for rounding in (0.0, settings.rounding):  # A link changes the laws only if it has to.
        text = _found_laws(model, tuple(map(float, parameters)), _fields(ample, rounding))
        if aim := _aim_with(model, parameters, plain, laws_in(text, model)):
            return aim
    raise AssertionError("the search keeps only laws that have a home")


def has_home(
    model: CompiledModel, parameters: tuple[float, ...], settings: Settings, laws: Laws
) -> bool:
    """Whether `aim_of` would keep these laws."""
    require_within_limits(model, settings)
    usual = Settings()
    plain = replace(settings, alpha=usual.alpha, work=usual.work)
    return _aim_with(model, parameters, plain, laws) is not None


@lru_cache(maxsize=64)
def _aim_with(
    model: CompiledModel, parameters: tuple[float, ...], settings: Settings, laws: Laws
) -> Aim | None:
    give_laws(kernel := new_kernel(model), model, Laws(1, laws.laws[:1]))
    is_usable = kernel.configure(parameters, settings)
    return Aim((), (), Rest(*kernel.at_rest()).rows, laws) if is_usable else None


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
    return _designed_gains(model, tuple(map(float, parameters)), _fields(settings, 0.0))


def _fields(settings: Settings, rounding: float) -> Fields:
    plain = vars(settings) | {"rounding": rounding, "noise": tuple(map(float, settings.noise))}
    return tuple(plain.items())


_MOST_USEFUL_FIRST = (
    *(Cause.DRIFTS, Cause.BARRIER, Cause.SATURATES, Cause.LEAVES, Cause.CONSTRAINT),
    *(Cause.UNSTABLE, Cause.UNBOUNDED, Cause.UNDEFINED_LAW),
)
