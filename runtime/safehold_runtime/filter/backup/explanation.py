"""Why a filter in mode `backup` returned what it did."""

import numpy as np

from safehold_runtime.cbf.backup.causes import in_words
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.filter.backup.kernel import BackupKernel, Offer, as_tube
from safehold_runtime.filter.explanation import Explanation, given_usable
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.status import Status


def backup_explanation(
    model: CompiledModel, kernel: BackupKernel, x: Vector, target: Vector, u: Vector, status: Status
) -> Explanation:
    """Explain the kernel's last `decide`."""
    offer = Offer(*kernel.offered())
    (cause, _), boxes = kernel.offered_tube(x)
    active = tuple(
        name
        for name, is_active in zip(model.barriers, offer.held_back_by, strict=True)
        if is_active
    )
    why = in_words(model, offer.refusal)
    if not offer.is_made:
        reason, active = "the backup is undefined at this state, so the fallback applies", ()
    elif offer.is_followed and not cause:
        reason = f"no new plan is accepted ({why}), so the backup follows the last one"
    elif offer.is_followed:
        broken = ", and the state is not where the last plan allows" * offer.had_plan
        reason = f"no plan is accepted ({why}){broken}, so the input is the backup's"
    elif list(u) == list(target):
        reason, active = "the backup could still take over after the desired input", ()
    else:
        reason = f"the input is held back by {', '.join(active) or 'its limits or the backup'}"
    law = offer.law + 1 if offer.is_made and not model.has_backup else None
    reason += f"; law {law} is in charge" * bool(law)
    barriers = dict(zip(model.barriers, kernel.barriers(x), strict=True))
    tube = as_tube(model, boxes) if boxes and not cause else None
    return Explanation(
        np.array(u), status, barriers, active, given_usable(model, x, target, reason), tube, law
    )
