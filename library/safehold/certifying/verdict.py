"""The one place where a verdict is given: the proof's, unless the emulator contradicts it."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from safehold.certifying.advice import Advice, advice_in_backup, advice_of_backup, tried_advice
from safehold.certifying.backup import backup_certificate
from safehold.certifying.changes import at_epsilon, at_rate, faults_declared
from safehold.certifying.emulated import confirms, cross_check
from safehold_plant.setup import Setup, prepare
from safehold_runtime.cbf.settings import require_number
from safehold_runtime.proof.certificate import Certificate, write
from safehold_runtime.proof.claim import Claim
from safehold_runtime.proof.faces import exits
from safehold_runtime.proof.judge import Judgement, judge
from safehold_runtime.proof.paper import paper_figures
from safehold_runtime.proof.premises import scenario_objections, start_of
from safehold_runtime.proof.search import Search, Stands
from safehold_runtime.proof.time_limit import TIME_LIMIT, Progress, TimeLimit
from safehold_runtime.record import names
from safehold_runtime.record.folder import provisional_folder
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.schema import TraceKeys


def certificate_of(
    subject: Scenario | Setup,
    time_limit: float = TIME_LIMIT,
    progress: Progress | None = None,
    *,
    any_desired: bool = False,
    with_figures: bool = True,
    with_advice: bool = False,
    may_refute: bool = True,
) -> Certificate:
    """The verdict and then, `with_figures`, the proof's reach and the paper's figures.

    `with_advice`, a proof that fails is tried again with one change at a time. With
    `any_desired` the proof covers every desired input, not only the scenario's. Unless it
    `may_refute`, no time goes on a search for a counterexample once the proof has failed.
    """
    require_number("time_limit", time_limit)
    scenario = _with_points(_prepared(subject))
    scenario.require_filter()
    attempt = partial(
        _attempt,
        seconds=time_limit,
        progress=progress,
        any_desired=any_desired,
        with_figures=with_figures,
        may_refute=may_refute,
    )
    # While the plant breaks the assumptions, no other change can help.
    is_amiss = with_advice and any(scenario_objections(scenario))
    certificate, advice = attempt(scenario, with_advice=with_advice and not is_amiss)
    if is_amiss and (change := faults_declared(scenario)):
        declared, further = attempt(change.of(scenario), with_advice=True)
        advice = Advice([change]) if declared else further.after(change, declared.reason)
    return advice.added_to(certificate)


def _attempt(
    scenario: Scenario,
    *,
    seconds: float,
    progress: Progress | None,
    any_desired: bool,
    with_figures: bool,
    may_refute: bool,
    with_advice: bool,
) -> tuple[Certificate, Advice]:
    limit = TimeLimit(seconds, progress)
    if scenario.keys.filter.mode == "backup":
        if (certificate := backup_certificate(scenario, limit)) or not with_advice:
            return certificate, Advice()
        return certificate, advice_in_backup(scenario, seconds, progress)
    claim = Claim.of(scenario, any_desired)
    found = judge(scenario, claim, limit, may_refute=may_refute)
    found = _cross_checked(scenario, claim, found, limit)
    certificate, stands, limit = found.certificate, _stands(found), limit.without_pauses()
    needs_advice = with_advice and not certificate
    advice = tried_advice(scenario, claim, stands, limit.share(0.4)) if needs_advice else Advice()
    if with_figures and found.work is not None:
        certificate = _with_figures(scenario, claim, found, limit)
    if not needs_advice:
        return certificate, advice
    advice.proved += [at_rate(certificate.min_rate_hz)] if certificate.min_rate_hz else []
    advice.proved += [at_epsilon(certificate.max_epsilon)] if certificate.max_epsilon else []
    # This is tried last, so that its search for laws takes no time from the rest.
    return certificate, advice_of_backup(scenario, seconds, progress) + advice


def recorded_certificate(
    scenario: Scenario,
    out: Path | None,
    time_limit: float,
    progress: Progress | None,
    **choices: bool,
) -> Certificate:
    """`certificate_of`, written to `out` or else to a new folder under runs/."""
    subject = _prepared(scenario)
    own = (*names.ALL, names.CERTIFICATE, names.COUNTEREXAMPLE)
    with provisional_folder(out, scenario.model.name, own) as folder:
        certificate = certificate_of(subject, time_limit, progress, **choices)
        if isinstance(subject, Setup):
            proved = subject.scenario.holding(*certificate._scenario.laws_in_turn)
            replace(subject, scenario=proved).save(folder)
        return write(certificate, folder)


def _prepared(subject: Scenario | Setup) -> Scenario | Setup:
    """A proof needs no start, so a scenario without one is not an error here."""
    if isinstance(subject, Scenario) and (subject.keys.trace.file or start_of(subject)):
        return prepare(subject)
    return subject


def _with_points(subject: Scenario | Setup) -> Scenario:
    """The scenario with its trace file read into it, so that the slopes can be checked."""
    if isinstance(subject, Scenario):
        return subject
    scenario, trace = subject.scenario, subject.trace
    if not (trace and scenario.keys.trace.file):
        return scenario
    points = list(zip(trace.times.tolist(), trace.values.tolist(), strict=True))
    return scenario.with_keys(trace=TraceKeys(points=points, state=scenario.keys.trace.state))


def _cross_checked(
    scenario: Scenario, claim: Claim, found: Judgement, limit: TimeLimit
) -> Judgement:
    """The judgement, or "unknown" where the emulator does not bear it out."""
    certificate = found.certificate
    if suspected := certificate._counterexample:
        with limit.paused():
            limit.begin("a run of the emulator")
            if confirms(suspected, claim):
                return found
        reason = "no proof was found, and the emulator did not confirm a suspected violation"
        certificate = replace(certificate, verdict="unknown", reason=reason, _counterexample=None)
    elif certificate:
        check = cross_check(scenario, claim, list(found.exits), limit)
        certificate = replace(certificate, notes=check.notes, _counterexample=check.counterexample)
        if check.objection:
            return Judgement(
                replace(certificate, verdict="unknown", reason=check.objection, scope=None)
            )
    return found._replace(certificate=certificate)


def _stands(found: Judgement) -> Stands:
    """The test of a variant that is proved in the region. It may not have a lesser scope."""

    def stands(variant: Scenario, proved: Claim, limit: TimeLimit) -> bool:
        faces = exits(proved, limit, found.work or 0)
        if faces and found.certificate.scope == "always":
            return False
        return limit.left > 0 and not cross_check(variant, proved, faces, limit).objection

    return stands


def _with_figures(
    scenario: Scenario, claim: Claim, found: Judgement, limit: TimeLimit
) -> Certificate:
    certificate, keys = found.certificate, scenario.keys
    search = Search(scenario, claim, found, _stands(found))
    rate = search.rate(limit.share(0.6))
    epsilon = search.epsilon(limit.share(0.5)) if claim.mode == "adjusted" else None
    violation = search.violation(limit.share(0.7))
    limit.begin("the paper's constants")
    allowed = violation or 1.0
    paper = paper_figures(claim, keys.sampling.c, allowed, bool(keys.filter.epsilon), limit)
    return replace(
        certificate,
        min_rate_hz=rate,
        max_epsilon=epsilon,
        violation_bound=violation,
        paper=paper | {"theorem_2_depth": allowed},
        complete=certificate.complete and search.complete and limit.left > 0,
    )
