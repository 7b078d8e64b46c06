"""What mode `backup` needs of a model, its settings and the machine. No check does any algebra."""

import math

from safehold_runtime import limits
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.codegen.build import NO_COMPILER, BuildError, may_be_loaded
from safehold_runtime.errors import InputError, ModelError
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.storage.cache import digest_of

IN_C_ALONE = "mode 'backup' encloses hundreds of periods in a step, so it runs in C alone"


def require_backup_to_run(model: CompiledModel, backend: str = "auto") -> None:
    """Refuse a model that is too large, and a machine or a back end that has no C for it."""
    states, inputs = len(model.states), len(model.input_names)
    if states > limits.BACKUP_STATES or inputs > limits.BACKUP_INPUTS:
        raise ModelError(
            f"mode 'backup' takes at most {limits.BACKUP_STATES} states and {limits.BACKUP_INPUTS} "
            f"inputs, and {model.name} has {states} and {inputs}; mode 'hold' takes larger models"
        )
    if backend == "python":
        raise InputError(f"{IN_C_ALONE}; leave the back end at 'auto'")
    if not may_be_loaded(build_label(model)):
        raise BuildError(f"{IN_C_ALONE}, and {NO_COMPILER}. Mode 'hold' runs without one")


def require_within_limits(model: CompiledModel, settings: Settings) -> None:
    """Refuse more work, or more inputs in flight, than mode `backup` has the memory for."""
    if settings.work > limits.WORK:
        raise InputError(f"work must be at most {limits.WORK}; got {settings.work}")
    periods = limits.BACKUP_IN_FLIGHT // len(model.input_names) - 1
    latest = math.ceil((settings.delay + settings.jitter) / settings.period - 1e-16)
    if latest + settings.drops > periods:
        raise InputError(
            f"delay, jitter and drops span more than {periods} periods, which is the most that "
            "mode 'backup' can carry for this many inputs; lower the rate"
        )


def build_label(model: CompiledModel) -> str:
    """A label for the model's builds in mode `backup`, which is known before their source is."""
    return f"_backup_{digest_of(*model.states, *model.input_names):.8}"
