"""The few laws that between them save the most samples."""

from dataclasses import dataclass

import numpy as np

from safehold_runtime import limits
from safehold_runtime.cbf.backup.laws import Law
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.search.recipes import Recipe

_WORTH = 1 / 300
"""A law must add this share of all the merit to have a place."""


@dataclass(frozen=True, eq=False)
class Member:
    recipe: Recipe
    law: Law
    merits: Floats
    """For each sample, as `Judge.merits` gives them."""


def team_from(pool: list[Member]) -> list[Member]:
    """Take each time the law that adds most, and then swap each for a better. The best is first."""
    merits = np.array([member.merits for member in pool])
    worth = max(float(merits.max(axis=0).sum()) * _WORTH, 0.3)

    def best_beside(others: list[int]) -> list[int]:
        gains = np.maximum(merits - merits[others].max(axis=0, initial=0), 0).sum(axis=1)
        return [int(gains.argmax())] if gains.max() > worth else []

    team: list[int] = []
    while len(team) < limits.LAWS and (best := best_beside(team)):
        team += best
    for k in reversed(range(len(team))):
        team[k : k + 1] = best_beside(team[:k] + team[k + 1 :])
    return [pool[k] for k in sorted(team, key=lambda k: -merits[k].sum())]
