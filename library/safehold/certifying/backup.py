"""The verdict on a scenario in mode `backup`."""

from dataclasses import replace

from safehold.certifying.emulated import own_run
from safehold_runtime.cbf.reference.enclosure import Box
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.errors import InputError
from safehold_runtime.monitor.assumptions import barrier_function
from safehold_runtime.proof.assumptions import backup_assumptions
from safehold_runtime.proof.certificate import Certificate
from safehold_runtime.proof.claim import Claim
from safehold_runtime.proof.premises import scenario_objections, start_of
from safehold_runtime.proof.starts import prove_starts, starts_of
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.scenario import Scenario

_TICKS_TO_CHECK, _TICKS_TO_REFUTE = 25, 500
"""The lengths of the emulator's run. It is short, as a step costs a thousand of another mode's."""


def unmet_premise(scenario: Scenario) -> str:
    """Why no backup could be proved for this scenario, or "" if one may be. It builds no filter."""
    if not (starts := starts_of(scenario)):
        return "mode 'backup' is proved from a start: give `initial`, or a box of them as `starts`"
    if objection := next(scenario_objections(scenario), None):
        return objection
    own = start_of(scenario) or ()
    for name, x, (lo, hi) in zip(scenario.model.states, own, starts, strict=False):
        if not lo <= x <= hi:
            return f"the scenario's own start is outside `starts`: {name} = {x:g}"
    return _unsafe_start(scenario, _middle(starts))


def backup_certificate(scenario: Scenario, limit: TimeLimit) -> Certificate:
    model, claim, starts = scenario.model, Claim.of(scenario, True), starts_of(scenario)
    unknown = Certificate(
        "unknown",
        unmet_premise(scenario),
        backup_assumptions(scenario, claim, starts),
        scenario,
        tolerances=dict(zip(model.barriers, claim.tolerances, strict=True)),
    )
    if unknown.reason or not starts:
        return unknown
    try:
        with limit.paused():
            unknown = replace(unknown, _scenario=(scenario := scenario.with_laws()))
    except InputError as error:
        return replace(unknown, reason=str(error))
    limit.begin("the tube from the start")
    found = prove_starts(scenario, starts, limit)
    unknown = replace(
        unknown,
        reason=found.obstacle,
        box=(found.box and dict(zip(model.states, found.box, strict=True))) or None,
        complete=found.is_complete,
    )
    if found.obstacle and not (found.box and found.is_complete):
        return unknown
    start = _middle(found.box or starts)
    if reason := _unsafe_start(scenario, start):
        return replace(unknown, reason=reason)
    with limit.paused():
        limit.begin("a run of the emulator")
        initial = scenario.keys.initial | dict(zip(model.states, start, strict=True))
        ticks = _TICKS_TO_REFUTE if found.obstacle else _TICKS_TO_CHECK
        check = own_run(scenario.with_keys(initial=initial), claim, False, ticks)
    unknown = replace(unknown, notes=check.notes, _counterexample=check.counterexample)
    if not found.obstacle and check.objection:
        return replace(unknown, reason=check.objection)
    if (run := check.counterexample) and not check.notes:
        laws = "the backup" if model.has_backup else "the laws that were found"
        reason = (
            f"{laws} cannot save this start: {run.fall}. That refutes this filter, and does not "
            "show that no controller could keep the start safe"
        )
        return replace(unknown, verdict="refuted", reason=reason)
    if found.obstacle:
        reason = f"if the backup takes over at this start, {found.obstacle}"
        if not model.has_backup:
            reason = f"the law in charge is not shown to save this start: {found.obstacle}"
        if not check.objection:
            reason += ". That may be a loose bound: the emulator's short run from there was safe"
        return replace(unknown, reason=reason)
    where = "every start in the box" if any(lo < hi for lo, hi in starts) else "the start"
    return replace(
        unknown,
        verdict="proved",
        reason=f"from {where} the backup keeps every barrier, and reaches its home",
        scope="always",
        violation_bound=0.0,
    )


def _middle(box: Box) -> Vector:
    return [(lo + hi) / 2 for lo, hi in box]


def _unsafe_start(scenario: Scenario, start: Vector) -> str:
    h_values = barrier_function(scenario.model, scenario.values.parameters)(start)
    pairs = zip(scenario.model.barriers, h_values, strict=True)
    broken = ", ".join(name for name, h in pairs if not h >= -scenario.tolerances[name])
    return broken and f"the start is outside the safe set: it breaks {broken}"
