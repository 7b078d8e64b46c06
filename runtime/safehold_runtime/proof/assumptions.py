"""What a proof assumes, in plain words."""

import math
from contextlib import suppress
from functools import partial

import sympy as sp

from safehold_runtime.cbf import conditions
from safehold_runtime.cbf.reference.enclosure import Box
from safehold_runtime.errors import ModelError
from safehold_runtime.filter.lags import measured_states
from safehold_runtime.model.definition.model import Model, compiled_of
from safehold_runtime.model.symbolic.expressions import real_symbol, written
from safehold_runtime.model.symbolic.sharing import is_large, symbols_in
from safehold_runtime.proof.claim import FAR, NEVER_S, Claim
from safehold_runtime.scenario import Scenario

_MOST_LEVELS = 12
"""With more levels than this, the assumptions describe them and do not write them out."""


def assumptions(scenario: Scenario, claim: Claim, *, always: bool = False) -> list[str]:
    """List the assumptions. `always` says that the state has been shown to stay in the region."""
    model, values = claim.model, claim.values
    region = ", ".join(
        _between(model, x, *s) for x, s in zip(model.states, values.region, strict=True)
    )
    region += "".join(f", {written(side)} >= 0" for side in model.region_inequalities.values())
    if any(math.isinf(side) for sides in values.region for side in sides):
        region += (
            f"; an open side is no exit if it is more than {NEVER_S:g} s from any start that is "
            f"within {FAR / 2:g}"
        )
    stay = (
        "the state starts in it" if always else "the proof holds only while the state stays in it"
    )
    return [
        f"Region: {stay}: {region}.",
        f"Start: {_start(claim)}.",
        *_common_assumptions(scenario, claim),
    ]


def backup_assumptions(scenario: Scenario, claim: Claim, starts: Box | None) -> list[str]:
    model = claim.model
    sides = (
        _between(model, x, lo, hi) if lo < hi else _amount(model, x, f"at {lo:g}")
        for x, (lo, hi) in zip(model.states, starts or (), strict=False)
    )
    laws = (
        "Laws: the filter has those that were found for these settings. `configure` may keep "
        "other laws, so make it with these settings."
    )
    return [
        f"Start: {', '.join(sides) or 'not given'}; the fallback acts until the first input does.",
        f"Time: a state that the backup does not bring back is bounded for {NEVER_S:g} s.",
        *[laws] * (not model.backup),
        *_common_assumptions(scenario, claim),
    ]


def _amount(model: Model, name: str, text: str) -> str:
    return f"{name} {text} {model.units.get(name, '')}".strip()


def _between(model: Model, name: str, lo: float, hi: float) -> str:
    if math.isinf(lo) and math.isinf(hi):
        return _amount(model, name, f"of any size up to {FAR:g}")
    return _amount(model, name, f"from {max(lo, -FAR):g} to {min(hi, FAR):g}")


def _common_assumptions(scenario: Scenario, claim: Claim) -> list[str]:
    model, values, s = claim.model, claim.values, claim.settings
    amount, between = partial(_amount, model), partial(_between, model)
    disturbances = ", ".join(
        between(d.name, *s) for d, s in zip(model.disturbances, values.disturbances, strict=True)
    )
    noise = ", ".join(
        amount(x, f"to within {n:g}") for x, n in zip(model.states, s.noise, strict=True) if n
    )
    floors = ", ".join(
        amount(x, f"stops at {floor:g}")
        for x, floor in zip(model.states, values.floors, strict=True)
        if floor > -math.inf
    )
    tolerances = ", ".join(
        amount(name, f">= -{tolerance:.3g}")
        for name, tolerance in zip(model.barriers, claim.tolerances, strict=True)
    )
    latest = f" to {s.delay + s.jitter:g}" if s.jitter else ""
    when = f"{s.delay:g}{latest} s later" if s.delay or latest else "at once"
    lost = f"at most {s.drops} in a row are" if s.drops else "none is"
    found = [
        "Model: the plant follows the model exactly, with the scenario's parameters.",
        f"Disturbances: {disturbances + ', varying in any way' if disturbances else 'none'}.",
        f"Delay: a sample is due every {s.period:g} s, and its input acts {when}; {lost} lost.",
        f"Watchdog: it never trips, as it would apply the fallback unfiltered. It is set to "
        f"{scenario.watchdog:g} s, and a board's trips at least 0.2 ms sooner.",
        f"Noise: {f'the sensors read {noise}, and the rest exactly' if noise else 'none'}; "
        "every reading is a finite number.",
        f"Floors: {floors or 'none'}.",
        f"Arithmetic: the filter runs in double precision; safe means {tolerances}.",
    ]
    if lagged := model.states[len(measured_states(compiled_of(model))) :]:
        exception = ", unless its `reset` is given the input at which the actuator has settled"
        found.append(
            f"Lags: the filter is given a reading of {', '.join(lagged)}. The proof is not of one "
            f"that computes it{'' if s.jitter or s.drops else exception}."
        )
    if unread := [table for table in ("uncertainty", "parameters") if model.defaults.get(table)]:
        found.append(
            "Filter: it is given the settings of this proof. SafetyFilter(model) does not take "
            f"{' or '.join(unread)} from the model's defaults."
        )
    if model.constraints:
        found.append(_constraints(claim))
    if claim.any_desired:
        found.append("Desired input: any. For one that is not finite, the fallback is filtered.")
    elif claim.desired is not None:
        found.append(f"Desired input: the constant {list(claim.desired)}.")
    else:
        found.append("Desired input: the model's nominal controller.")
    return found


def _constraints(claim: Claim) -> str:
    model = claim.model
    noisy = {x for x, bound in zip(model.dynamics, claim.settings.noise, strict=True) if bound}
    unsure = [name for name, g in model.constraints.items() if noisy & set(symbols_in(g))]
    return (
        "Constraints: the proof is of the barriers. A constraint is applied at the samples alone, "
        "to the state as it was read"
        + f", so under this noise the true state may break {', '.join(unsure)}" * bool(unsure)
        + "."
    )


def _start(claim: Claim) -> str:
    model, alpha = claim.model, claim.settings.alpha
    text = "every barrier h is at least 0"
    if (degree := max(model.relative_degree.values())) > 1:
        decay = "alpha(h)" if model.alphas else f"{alpha:g} h"
        more = " or more" * (degree > 2)
        text += f", and where the relative degree is 2{more} so is h' + {decay}"
        text += ", and each level that is made so from the last" * (degree > 2)
        cases = ["at every corner of the disturbances"] * bool(model.disturbances)
        cases += ["whether or not a state rests on its floor"] * bool(model.floors)
        text += f" {', '.join(cases)}" * bool(cases)
        with suppress(ModelError):  # Then there is no proof, and the reason says why.
            every = (*conditions.lower_levels(model), *conditions.levels(model))
            levels = [level.value for level in every if level.order]
            if len(levels) <= _MOST_LEVELS and not any(map(is_large, levels)):
                text += f" ({'; '.join(_written(claim, levels))})"
    if wait := claim.settings.longest_wait:
        text += f"; this stays so for the {wait:g} s in which the fallback may still act"
    return text


def _written(claim: Claim, levels: list[sp.Expr]) -> list[str]:
    """Write each level's condition in terms of the states alone."""
    numbers = {real_symbol(name): x for name, x in claim.values.parameters.items()}
    numbers[conditions.ALPHA] = claim.settings.alpha
    exact = {symbol: sp.Rational(x) for symbol, x in numbers.items()}
    return [f"{sp.sstr(level.xreplace(exact).evalf(), full_prec=False)} >= 0" for level in levels]
