"""The proof of mode `backup`: that the law alone is safe for ever, from every start in a box.

That is enough. The filter applies the law, with what it latched at the first sample, until it
accepts a plan, and from then on it always has one. Only the box of starts is ever split.
"""

from typing import NamedTuple

from safehold_runtime.cbf.backup.causes import in_words
from safehold_runtime.cbf.reference.enclosure import Box
from safehold_runtime.errors import InputError
from safehold_runtime.filter.backup.homing import aim_of
from safehold_runtime.filter.backup.kernel import give_aim, new_kernel
from safehold_runtime.proof.premises import start_of
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.scenario import Scenario

_WORK = 40_000


class Outcome(NamedTuple):
    obstacle: str = ""
    box: Box | None = None
    is_complete: bool = True


def starts_of(scenario: Scenario) -> Box | None:
    """The box of starts. A state that `starts` leaves out has the scenario's own start."""
    given = scenario.keys.starts or {}
    middles = {name: (lo + hi) / 2 for name, (lo, hi) in given.items()}
    own = start_of(scenario.with_keys(initial=middles | scenario.keys.initial))
    states = scenario.model.states
    return (own and [given.get(name, (x, x)) for name, x in zip(states, own, strict=True)]) or None


def prove_starts(scenario: Scenario, starts: Box, limit: TimeLimit) -> Outcome:
    model, values, settings = scenario.model, scenario.values, scenario.settings
    parameters = tuple(values.parameters.values())
    with limit.paused():
        kernel = new_kernel(model)
        try:
            aim = aim_of(model, parameters, settings, scenario.laws)
        except InputError as error:
            return Outcome(str(error))
    give_aim(kernel, model, aim)
    kernel.configure(parameters, settings)
    widths, work = [hi - lo for lo, hi in starts], max(_WORK, settings.work)
    pending, done = [(starts, 1.0)], 0.0
    while pending:
        box, share = pending.pop()
        if not limit.allows(done):
            return Outcome("the time limit was reached", box, is_complete=False)
        if not (finding := kernel.prove(box, values.fallback, work)[0])[0]:
            done += share
            continue
        shares = [(hi - lo) / (width or 1) for (lo, hi), width in zip(box, widths, strict=True)]
        if max(shares) < 1e-3:
            return Outcome(in_words(model, finding), box)
        middle = [((lo + hi) / 2,) * 2 for lo, hi in box]
        if (finding := kernel.prove(middle, values.fallback, work)[0])[0]:
            return Outcome(in_words(model, finding), middle)
        (lo, hi), (cut, _) = box[(i := shares.index(max(shares)))], middle[i]
        pending += [([*box[:i], half, *box[i + 1 :]], share / 2) for half in [(lo, cut), (cut, hi)]]
    return Outcome()
