"""From a scenario to its certificate: the verdict first, then how far the proof stretches."""

import math
from collections.abc import Callable
from dataclasses import replace

from safehold_runtime import limits
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.cbf.settings import require_number
from safehold_runtime.codegen.python import UNDEFINED
from safehold_runtime.errors import InputError, ModelError
from safehold_runtime.proof.boxes import TimeLimit
from safehold_runtime.proof.certificate import Certificate
from safehold_runtime.proof.claim import Bounds, Claim
from safehold_runtime.proof.paper import paper_figures
from safehold_runtime.proof.premises import (
    assumptions,
    is_empty,
    objections,
    out_of_reach,
    start_of,
)
from safehold_runtime.proof.prove import prove, starts_safely
from safehold_runtime.proof.refute import refute
from safehold_runtime.scenario import Scenario

TIME_LIMIT = 60.0
Progress = Callable[[str, float], None]
"""Told what is being done, and the fraction of it that is done."""
_SLOWEST_HZ = 0.002
_FEWEST_SPLITS = 1500


def verdict(scenario: Scenario, time_limit: float = TIME_LIMIT) -> str:
    """Whether the scenario's own settings are "proved", "refuted" or "unknown", and no more."""
    limit = TimeLimit(require_number("time_limit", time_limit))
    return _judge(scenario, Claim.of(scenario), limit)[0].verdict


def slowest_rate(scenario: Scenario, time_limit: float = TIME_LIMIT) -> float | None:
    """The certificate's `min_rate_hz` alone."""
    limit, claim = TimeLimit(require_number("time_limit", time_limit)), Claim.of(scenario)
    certificate, work = _judge(scenario, claim, limit, refuting=False)
    return None if work is None else _Search(scenario, claim, bool(certificate), work).rate(limit)


def certify(
    scenario: Scenario,
    *,
    time_limit: float = TIME_LIMIT,
    progress: Progress | None = None,
    any_desired: bool = False,
) -> Certificate:
    """The verdict, the slowest rate and other limits of the proof, and the paper's figures.

    With `any_desired` the proof covers every desired input, not only the scenario's.
    """
    limit = TimeLimit(require_number("time_limit", time_limit), progress)
    claim = Claim.of(scenario, any_desired)
    certificate, work = _judge(scenario, claim, limit)
    if work is None:
        return certificate
    search = _Search(scenario, claim, bool(certificate), work)
    rate = search.rate(limit.share(0.6))
    epsilon = search.epsilon(limit.share(0.5)) if claim.mode == "adjusted" else None
    depth = search.depth(limit.share(0.7))
    limit.begin("the paper's constants")
    keys, allowed = scenario.keys, depth or 1.0
    paper = paper_figures(claim, keys.sampling.c, allowed, bool(keys.filter.epsilon), limit)
    return replace(
        certificate,
        min_rate_hz=rate,
        max_epsilon=epsilon,
        violation_bound=depth,
        paper=paper | {"theorem_2_depth": allowed},
        complete=certificate.complete and search.complete and limit.left > 0,
    )


def _judge(
    scenario: Scenario, claim: Claim, limit: TimeLimit, *, refuting: bool = True
) -> tuple[Certificate, int | None]:
    """The verdict, and the boxes that a proof took: None if no rate or epsilon could be proved."""
    unknown = Certificate("unknown", "", assumptions(scenario, claim), scenario)
    try:
        bounds = Bounds(claim)
    except ModelError as error:
        return replace(unknown, reason=str(error)), None
    except UNDEFINED:
        raise ModelError("the model is undefined with these parameters") from None
    limit.begin("the assumptions")
    if is_empty(bounds, limit):
        return replace(unknown, reason="the region has no safe state to prove anything of"), None
    if reason := next(objections(scenario, bounds), None):
        return replace(unknown, reason=reason), None
    if missed := out_of_reach(bounds, limit):
        reason = (
            f"the region never meets the boundary of {', '.join(missed)}, so the state would leave "
            "the region, and the proof, before it got there"
        )
        if len(missed) == len(claim.model.barriers):
            return replace(unknown, reason=f"{reason}; widen the region"), None
        unknown.assumptions.append(f"Out of reach: {reason}.")

    (attempt := limit.share(0.7)).begin(f"the proof at {scenario.keys.sampling.rate:g} Hz")
    box, provable = None, True
    try:
        outcome = prove(claim, attempt)
    except ModelError as error:
        unknown, provable = replace(unknown, reason=str(error)), False
    else:
        if outcome.proved:
            return replace(unknown, verdict="proved", reason=outcome.reason), attempt.boxes
        box = outcome.box
        named = dict(zip(claim.model.states, box or (), strict=True))
        unknown = replace(
            unknown, reason=outcome.reason, box=named, complete=not outcome.out_of_time
        )

    (attempt := limit.share(0.5)).begin("a start that fails")
    if refuting and (found := refute(scenario, bounds, box, attempt)):
        reason = f"from a safe start, h falls to {found.min_h:.3g} in {found.time:.4g} s"
        unknown = replace(unknown, verdict="refuted", reason=reason, _counterexample=found)
    elif attempt.left <= 0:
        unknown = replace(unknown, complete=False)
    return unknown, 0 if provable else None


class _Search:
    """Each figure is a value at which the whole proof was carried out, so none is interpolated."""

    def __init__(self, scenario: Scenario, claim: Claim, proved: bool, work: int) -> None:
        self._scenario, self._claim, self._proved = scenario, claim, proved
        self._most = max(work, _FEWEST_SPLITS)
        self._start = start_of(scenario)
        self._suspect: Box | None = None
        self.complete = True

    def rate(self, limit: TimeLimit) -> float | None:
        keys = self._scenario.keys

        def at(rate: float) -> Claim | None:
            claim = self._claim.changed(period=1 / rate)
            if (keys.link.watchdog or math.inf) < claim.settings.longest_hold:
                return None
            try:
                if claim.mode == "hold" or not claim.periodic:
                    claim.settings.require_memory()
            except InputError:
                return None
            waits = self._start and claim.settings.drops
            return None if waits and not starts_safely(Bounds(claim), self._start or ()) else claim

        rate = keys.sampling.rate
        return self._edge("the proof at {:g} Hz", at, rate, limits.RATE_HZ, _SLOWEST_HZ, limit)

    def epsilon(self, limit: TimeLimit) -> float | None:
        def at(epsilon: float) -> Claim:
            return self._claim.changed(epsilon=epsilon)

        given = self._claim.settings.epsilon
        return self._edge(
            "the proof at epsilon {:g}", at, given, given / 1e9, given * 1e9, limit, 1.02
        )

    def depth(self, limit: TimeLimit) -> float | None:
        if self._proved or self._claim.mode in ("off", "hold"):
            return 0.0 if self._proved else None

        def at(depth: float) -> Claim:
            return replace(self._claim, depth=depth)

        return self._edge("the proof that h >= -{:g}", at, self._claim.depth, 1e6, 0.0, limit, 1.05)

    def _edge(
        self,
        stage: str,
        at: Callable[[float], Claim | None],
        given: float,
        easiest: float,
        hardest: float,
        limit: TimeLimit,
        within: float = 1.01,
    ) -> float | None:
        """The hardest value that can be proved, to `within` a factor, starting from `given`."""

        def holds(value: float) -> bool:
            limit.begin(stage.format(value))
            if (claim := at(value)) is None:
                return False
            outcome = prove(claim, limit, self._most, self._suspect)
            self._suspect = outcome.box or self._suspect
            return outcome.proved

        good, bad = (given, None) if self._proved else (None, given)
        stride = 4.0
        while limit.left > 0:
            if good is not None and bad is not None:
                if max(good / bad, bad / good) <= within:
                    return good
                value = math.sqrt(good * bad)
            else:
                last, end = (good, hardest) if good else (bad or given, easiest)
                if last == end:
                    return good
                value = min(last * stride, end) if end > last else max(last / stride, end)
                stride = min(stride * 2, 16.0)
            value = value if value in (easiest, hardest) else float(f"{value:.4g}")
            good, bad = (value, bad) if holds(value) else (good, value)
        self.complete = False
        return good
