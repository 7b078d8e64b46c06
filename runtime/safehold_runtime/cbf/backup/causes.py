"""Why a tube is not accepted, or a law has no home. The numbers are the same in C."""

from enum import IntEnum

from safehold_runtime.model.compiled import CompiledModel


class Cause(IntEnum):
    NOTHING = 0
    BARRIER = 1
    CONSTRAINT = 2
    UNBOUNDED = 3
    UNDEFINED_LAW = 4
    OUT_OF_WORK = 5
    UNSETTLED = 6
    UNSTABLE = 7
    DRIFTS = 8
    LEAVES = 9
    SATURATES = 10


Finding = tuple[int, int]
"""A cause, and the index of the barrier, constraint or state at fault."""


def in_words(model: CompiledModel, finding: Finding) -> str:
    cause, index = finding
    if cause == Cause.BARRIER:
        return f"{list(model.barriers)[index]} may fall below zero"
    if cause == Cause.CONSTRAINT:
        if index < 0:
            return "no input within limits meets the constraints"
        return f"the backup may break the constraint {list(model.constraints)[index]}"
    if cause == Cause.UNBOUNDED:
        return "the motion under the backup cannot be bounded"
    if cause == Cause.UNDEFINED_LAW:
        return "the backup may be undefined on the way"
    if cause in (Cause.OUT_OF_WORK, Cause.UNSETTLED):
        return "the backup was not seen to come to rest within the work allowed (filter.work)"
    j, i = divmod(index, len(model.states))
    state = model.states[i]
    has_own_gains = model.has_backup and not model.regulated
    if cause == Cause.UNSTABLE:
        return (
            f"{state} escapes, because the backup is not stable when it is sampled, held and "
            f"delayed; {'use lower gains, or ' * has_own_gains}sample faster"
        )
    if cause == Cause.DRIFTS:
        advice = f"; feed back {state} - latch({state}), or a like term" * model.has_backup
        return (
            f"{state} escapes, because the backup does not bring it back and it can drift without "
            f"end{advice}"
        )
    loose = "That is a bound, and the true motion may be much smaller"
    if cause == Cause.SATURATES:
        return (
            f"{state} escapes, because noise, disturbances and timing alone may take "
            f"{model.input_names[j]} to its limit. {loose}; "
            f"{'use lower gains, or ' * has_own_gains}declare less of them"
        )
    return (
        f"{state} escapes, because noise, disturbances and timing move it further than the backup "
        f"is shown to bring it back. {loose}; "
        f"{'use a better damped law' if has_own_gains else 'declare less of them'}, "
        "or sample faster"
    )
