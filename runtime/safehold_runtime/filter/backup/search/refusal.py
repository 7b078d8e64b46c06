"""Say why no law was found, and tell a fact about the system from a bound that may be loose."""

import numpy as np

from safehold_runtime.cbf.backup.causes import Cause
from safehold_runtime.filter.backup.search.ground import Ground
from safehold_runtime.filter.backup.search.judge import Judge
from safehold_runtime.filter.backup.search.trims import Kind, Trim


def why_no_law(ground: Ground, trims: dict[Kind, list[Trim]], judge: Judge, noise: float) -> str:
    """`noise` is the largest share of the declared noise under which a law saved a sample."""
    reason = _reason(ground, trims, judge, noise)
    return f"no backup law was found for {ground.model.name}: {reason}"


def _reason(ground: Ground, trims: dict[Kind, list[Trim]], judge: Judge, noise: float) -> str:
    model, findings = ground.model, +judge.findings
    if not any(trims.values()):
        return (
            "no safe equilibrium, cruise or orbit was found within the input limits, and no "
            f"constant input keeps it safe.{_never_at_rest(ground)} That is about the system, and "
            "no bound: check the limits and the barriers, and that the region has a safe place to "
            "stay. If there is one that the search missed, give it as `backup`"
        )
    homeless = [found for found, _ in findings.most_common() if found[0] != Cause.UNSTABLE]
    if findings[Cause.NOTHING, 0] and not noise:
        homeless = [found for found, _ in judge.refusals.most_common(1)]
    if not (homeless or noise):
        state = model.states[findings.most_common(1)[0][0][1] % ground.n] if findings else "it"
        return (
            f"it has safe equilibria, but no feedback that was tried brings {state} back to one at "
            "this rate and delay. Either no input acts on that motion, or it is too fast for them: "
            "check the dynamics, or sample faster"
        )
    cause, index = homeless[0] if homeless else (Cause.LEAVES, 0)
    if cause in (Cause.OUT_OF_WORK, Cause.UNSETTLED) and not noise:
        return (
            "some have a home, but no tube from a sampled state reached one within filter.work = "
            f"{ground.settings.work} periods. Raise that, or lower the rate"
        )
    if cause == Cause.CONSTRAINT:
        name = model.constraints[index]
        return f"each may break the constraint {name} where it rests. Give a `backup` that keeps it"
    if cause == Cause.BARRIER and not noise:
        return (
            f"some have a home, but {model.barriers[index]} may fall below zero under each. A tube "
            "is wider than the true motion, so this may be a loose bound: declare less "
            "uncertainty, or sample faster"
        )
    if cause == Cause.DRIFTS and not noise:
        return (
            f"none brings {model.states[index]} back, and it may drift into a barrier without end. "
            "If no input acts on it at rest, that is a fact about the system, and it needs a floor "
            "or friction in the model"
        )
    stood = f" One works with {noise:.0%} of the declared noise." if noise else ""
    return (
        "some are stable, but none was shown to stay near its trim under the declared noise, "
        f"disturbances and timing.{stood} The bound on that motion may be loose, so this does not "
        "show that the system cannot be kept safe. Declare less of them, or sample faster"
    )


def _never_at_rest(ground: Ground) -> str:
    """Name a state whose rate had one sign at each of many safe states and inputs."""
    samples = ground.samples(200)
    pushes = ground.input_scale * ground.chance.choice([-1, 1], (len(samples), ground.m))
    inputs = np.clip(ground.middle_input + pushes, *ground.limits.T)
    signs = np.sign([ground.motion(x, u)[0] for x, u in zip(samples, inputs, strict=True)])
    for i in ground.relevant:
        if abs(sign := signs[:, i].mean()) == 1:
            way = "rises" if sign > 0 else "falls"
            return f" At every safe state and input that was tried, {ground.model.states[i]} {way}."
    return ""
