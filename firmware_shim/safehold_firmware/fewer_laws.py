"""Choose among the laws that were found for a scenario, where a board cannot have them all."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from safehold_runtime.cbf.backup.laws import Laws
from safehold_runtime.filter.model_monitor import angle_places
from safehold_runtime.scenario import Scenario


def by_need(laws: Laws, scenario: Scenario) -> list[int]:
    """Their indices, with first the law that takes over at the start, as in `first_law` of the C.

    The scenario's proof rests on that one. The search has put the others in order of use.
    """
    model, branch = scenario.model, 0 if laws.forks else -1
    start, angles = [scenario.keys.initial[name] for name in model.states], angle_places(model)
    while branch >= 0:
        fork = laws.forks[branch]
        x = start[fork.state]
        read = math.remainder(x, math.tau) if fork.state in angles else x
        branch = fork.below if read < fork.at else fork.above
    return sorted(range(len(laws.laws)), key=lambda k: k != -1 - branch)


def only(laws: Laws, kept: Sequence[int]) -> Laws:
    """The laws with these indices, in their old order. The first stands in for those left out."""
    in_order = sorted(kept)

    def redirected(branch: int) -> int:
        law = -1 - branch
        return branch if law < 0 else -1 - in_order.index(law if law in kept else kept[0])

    forks = (replace(f, below=redirected(f.below), above=redirected(f.above)) for f in laws.forks)
    return replace(laws, laws=tuple(laws.laws[k] for k in in_order), forks=tuple(forks), saved=())
