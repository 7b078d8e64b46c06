"""What to do about a proof that failed. No change is advised that has not been proved."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from safehold.certifying import changes
from safehold.certifying.backup import backup_certificate, unmet_premise
from safehold.certifying.changes import Change
from safehold.certifying.keywords import as_keywords
from safehold_runtime.errors import InputError, ModelError, one_of
from safehold_runtime.proof.certificate import Certificate
from safehold_runtime.proof.claim import Bounds, Claim
from safehold_runtime.proof.judge import judge
from safehold_runtime.proof.search import Stands
from safehold_runtime.proof.time_limit import Progress, TimeLimit
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.checks import check
from safehold_runtime.scenario.diagnosis import BadKeyError

_LEAST_LIMIT_S = 10.0
"""Under a shorter time limit no laws are searched for, since a search cannot be cut short."""
_BACKUP_SHARE = 0.25
"""Each try in mode `backup` gets this share of the time limit anew, as none may be left."""
_BACKUP_STEP = 4
"""In mode `backup` each try may search for laws, so a setting is changed by this factor alone."""


@dataclass
class Advice:
    proved: list[Change] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)
    """Sentences on what gave no proof or was not tried, and why."""

    def __add__(self, other: "Advice") -> "Advice":
        return Advice(self.proved + other.proved, self.misses + other.misses)

    def after(self, first: Change, reason: str) -> "Advice":
        """This advice on the scenario that `first` leads to, which is not proved for `reason`."""
        miss = f"With {first.words}, it is still not proved: {reason}"
        return Advice(list(map(first.and_then, self.proved)), [miss, *self.misses])

    def added_to(self, certificate: Certificate) -> Certificate:
        """The reason ends with the changes that are proved or, if there are none, the misses."""
        if not self.proved:
            return replace(certificate, reason=". ".join([certificate.reason, *self.misses]))
        each = (as_keywords(change.keys) or change.words for change in self.proved)
        return replace(
            certificate,
            reason=f"{certificate.reason}. It is proved with {', or with '.join(each)}",
            advice=[change.words for change in self.proved],
            remedies=tuple(change.keys for change in self.proved if change.keys),
            notes=certificate.notes + self.misses,
        )


def tried_advice(scenario: Scenario, claim: Claim, stands: Stands, limit: TimeLimit) -> Advice:
    """The least change of each kind after which the proof and the emulator's check both pass."""
    try:
        Bounds(claim)
    except ModelError:  # No setting gives the model a CBF condition.
        return Advice()
    failed: list[Change] = []

    def is_proved(change: Change, share: TimeLimit) -> bool:
        try:
            check(changed := change.of(scenario))
        except BadKeyError:
            return False
        variant = Claim.of(changed, claim.any_desired)
        found = judge(changed, variant, share.share(0.6), in_full=False).certificate
        if found and stands(changed, variant, share):
            return True
        if found.complete and share.left > 0:
            failed.append(change)
        return False

    kinds = [changes.mode_hold, changes.lower_alphas, changes.higher_alphas]
    kinds += [changes.less_jitter, changes.less_noise]
    ladders: list[Iterable[Change]] = [found for kind in kinds if (found := list(kind(scenario)))]
    ladders.append(changes.wider_limits(scenario))  # Its models are built only if there is time.
    advice = Advice()
    for done, ladder in enumerate(ladders):
        share = limit.share(1 / (len(ladders) - done))
        for change in ladder if share.left > 0 else ():
            if is_proved(change, share):
                advice.proved.append(change)
                break
            if share.left <= 0:
                break
    if not _alphas_in(advice.proved):
        advice.misses += _alpha_misses(scenario, _alphas_in(failed))
    return advice


def _alphas_in(tried: list[Change]) -> list[float]:
    return [change.keys["filter.alpha"] for change in tried if "filter.alpha" in change.keys]


def _alpha_misses(scenario: Scenario, failed: list[float]) -> list[str]:
    every = _alphas_in([*changes.lower_alphas(scenario), *changes.higher_alphas(scenario)])
    misses = []
    if failed:
        misses.append(
            f"No proof was found at an alpha of {one_of(map('{:g}'.format, sorted(failed)))}"
        )
    if len(failed) < len(every):
        misses.append("The time limit cut short the search for an alpha")
    return misses


def advice_of_backup(scenario: Scenario, seconds: float, progress: Progress | None) -> Advice:
    """Whether a scenario in another mode is proved in mode `backup`. `seconds` is its limit."""
    change = changes.mode_backup(scenario)
    changed = change.of(scenario)
    if hindrance := _hindrance(changed, seconds):
        return Advice(misses=[f"Mode `backup` was not tried: {hindrance}"])
    if not (obstacle := _obstacle(changed, seconds, progress)):
        return Advice([change])
    if without := next(changes.no_backup(changed), None):
        if not _obstacle(without.of(changed), seconds, progress):
            return Advice([change.and_then(without)])
        obstacle += f"; nor is it with {without.words}"
    return Advice(misses=[f"Mode `backup` is not proved either: {obstacle}"])


def advice_in_backup(scenario: Scenario, seconds: float, progress: Progress | None) -> Advice:
    """The first change after which a scenario in mode `backup` is proved."""
    if unmet_premise(scenario):  # The certificate's reason says what to mend.
        return Advice()
    if hindrance := _hindrance(scenario, seconds):
        return Advice(misses=[f"No change was tried: {hindrance}"])
    candidates = [
        *changes.no_backup(scenario),
        changes.at_rate(_BACKUP_STEP * scenario.keys.sampling.rate),
        *changes.less_jitter(scenario, [_BACKUP_STEP]),
        *changes.less_noise(scenario, [_BACKUP_STEP]),
        *changes.wider_limits(scenario, [_BACKUP_STEP]),
    ]
    clock, failed, advice = TimeLimit(seconds), [], Advice()
    for change in candidates:
        if clock.left <= 0:
            advice.misses.append("The time limit left no time to try more")
            break
        if not _obstacle(change.of(scenario), seconds, progress):
            advice.proved.append(change)
            break
        failed.append(change.words)
    if failed:
        advice.misses.insert(0, f"No proof was found with {', or with '.join(failed)}")
    return advice


def _hindrance(scenario: Scenario, seconds: float) -> str:
    """Why no proof of a scenario in mode `backup` should be begun, or "" if one may be."""
    try:
        scenario.require_filter()
    except InputError as error:
        return str(error)
    if premise := unmet_premise(scenario):
        return premise
    if seconds < _LEAST_LIMIT_S:
        return f"a search for laws needs a time limit of {_LEAST_LIMIT_S:g} s or more"
    return ""


def _obstacle(scenario: Scenario, seconds: float, progress: Progress | None) -> str:
    """Why a scenario in mode `backup` is not proved, or "" if it is."""
    try:
        check(scenario)
        found = backup_certificate(scenario, TimeLimit(_BACKUP_SHARE * seconds, progress))
    except (InputError, BadKeyError) as error:
        return str(error)
    return "" if found else found.reason
