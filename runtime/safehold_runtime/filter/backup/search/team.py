"""Find the few laws that between them save the most safe states.

A law saves a state if the filter accepts its tube from there, so the declared noise, timing and
limits all count. The effort is counted in periods of tubes and not in seconds, so that a slower
machine finds the same laws.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from safehold_runtime import limits
from safehold_runtime.cbf.backup.causes import Finding
from safehold_runtime.cbf.backup.laws import Law, Laws
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.kernel import Rest, give_laws
from safehold_runtime.filter.backup.search.ground import Ground
from safehold_runtime.filter.backup.search.recipes import Recipe, constant_law, law_of
from safehold_runtime.filter.backup.search.tree import forks_for
from safehold_runtime.filter.backup.search.trims import (
    Kind,
    Trim,
    constant_inputs,
    far_apart,
    orbit_kinds,
    resting_kinds,
    trim_near,
    trims_of,
)
from safehold_runtime.model.definition.model import Model

EFFORT = 12e6
"""The most that a search spends. The unit is about a microsecond on a desktop."""
_PATIENCE = 150
"""It ends once this many recipes in a row have added nothing."""
_INPUT_COSTS = (1.0, 0.03, 30.0, 1e-3, 1e3)
_GLANCE = 24
"""A law is first tried on this many of the samples that are not yet saved."""


@dataclass(frozen=True, eq=False)
class Member:
    recipe: Recipe
    law: Law
    merits: Floats
    """For each sample, 0 if it is not saved. Otherwise it is 1, less a little for a long tube."""


class Search:
    def __init__(self, ground: Ground) -> None:
        self.ground, self.chance = ground, ground.chance
        self.spent = 0.0
        self.period_cost = 0.5 + ground.functions.operations / 150
        self.pool: list[Member] = []
        self.team: list[Member] = []
        self.trouble = Counter[Finding]()
        """What was wrong with the laws that had no safe home."""
        self.trims: dict[Kind, list[Trim]] = {}
        self.samples = ground.samples(int(np.clip(2000 / self.period_cost, 150, 800)))
        self.best = np.zeros(len(self.samples))
        self.is_savable = np.zeros(len(self.samples), bool)

    def run(self) -> Iterator[float]:
        """Search, and yield the share of the effort that is spent."""
        ground = self.ground
        starts = self.samples[:48]
        self.trims = {kind: trims_of(ground, kind, starts) for kind in resting_kinds(ground)}
        at_rest = [trim.state for trims in self.trims.values() for trim in trims]
        self._add_samples(at_rest)
        for u in constant_inputs(ground):
            self._try_constant(u)
        yield from self._seed(list(self.trims), 0.3)
        if (self.best > 0).mean() < 0.5:
            orbits = {kind: trims_of(ground, kind, starts) for kind in orbit_kinds(ground)}
            self.trims |= orbits
            yield from self._seed(list(orbits), 0.5)
        idle = 0
        while idle < _PATIENCE and self.spent < EFFORT and (recipe := self._next_recipe()):
            idle = 0 if self._try(recipe) else idle + 1
            yield self.spent / EFFORT

    def _try_constant(self, u: Floats) -> None:
        """Try a constant input, from where that leads the first few samples if they stay safe."""
        ground = self.ground
        for x in self.samples[:6]:
            recipe = Recipe.plain(ground, Trim(Kind((), ()), x, u), 1, 0)
            give_laws(ground.kernel, ground.model, Laws(1, (constant_law(ground, recipe.trim),)))
            ground.kernel.configure(ground.parameters, ground.settings)
            cost = self._period_cost()
            for periods in 2 ** np.arange(12):
                self.spent += cost * periods
                ended = ground.kernel.coast(x.tolist(), int(periods))
                if not (ended and ground.is_safe(x := np.array(ended))):
                    break
            else:
                self._try(replace(recipe, trim=replace(recipe.trim, state=x)))
                return

    def _period_cost(self) -> float:
        """That of a period under the law that was last configured. This charges for that, too."""
        ground = self.ground
        rest = Rest(*ground.kernel.at_rest())
        cost = (self.period_cost + rest.rows**2 * ground.n / 700) * rest.pieces
        self.spent += 300 * cost + rest.rows**3 / 2
        return cost

    def _add_samples(self, states: list[Floats]) -> None:
        """A task often asks the system to stay at a trim near a barrier."""
        ground, near = self.ground, []
        for kind, trims in list(self.trims.items())[:2]:
            for trim in trims[:: max(len(trims) * 8 // len(self.samples), 1)]:
                found: Trim | None = trim
                distance = 10 ** self.chance.uniform(-2.7, -1)
                for _ in range(4):
                    b = int(ground.distances(trim.state)[0].argmin())
                    x = ground.at_distance(trim.state, distance, b)
                    found = None if x is None else trim_near(ground, kind, x, trim.input)
                    trim = found or trim
                near.append(trim.state)
        self.samples = np.vstack([self.samples, *near])
        self.best = np.zeros(len(self.samples))
        self.is_savable = np.zeros(len(self.samples), bool)

    def _seed(self, kinds: list[Kind], until: float) -> Iterator[float]:
        """Try plain recipes about a few trims of each kind, until that share of effort is spent."""
        chosen = [far_apart(self.ground, self.trims[kind], 4) for kind in kinds]
        for k in range(4):
            for cost in _INPUT_COSTS:
                for trim in (trims[k] for trims in chosen if k < len(trims)):
                    for span in (np.inf, 0.8, 0.0):
                        if self.spent > until * EFFORT:
                            return
                        self._try(Recipe.plain(self.ground, trim, cost, span))
                        yield self.spent / EFFORT

    def _next_recipe(self) -> Recipe | None:
        """Vary a member of the team, or now and then start afresh."""
        chance, ground = self.chance, self.ground
        parents = [member.recipe for member in self.team if member.recipe.trim.kind.kept]
        kinds = [trims for trims in self.trims.values() if trims]
        if not kinds:
            return None
        if not parents or chance.random() < 0.1:
            trims = kinds[chance.integers(len(kinds))]
            trim = trims[int(len(trims) * chance.random() ** 2)]
            cost = 10 ** chance.uniform(-4, 4)
            return Recipe.plain(ground, trim, cost, chance.choice([0, 0.8, np.inf])).varied(chance)
        parent = parents[int(len(parents) * chance.random() ** 1.5)]
        if chance.random() < 0.35:
            trim, towards = parent.trim, self.samples[chance.integers(len(self.samples))]
            x = trim.state + chance.choice([0.1, 0.4, 1]) * (towards - trim.state)
            parent = replace(parent, trim=trim_near(ground, trim.kind, x, trim.input) or trim)
            if chance.random() < 0.5:
                return parent
        return parent.varied(chance)

    def _try(self, recipe: Recipe) -> bool | None:
        """Whether the recipe's law improves the team. None if it has no home."""
        ground = self.ground
        law = law_of(ground, recipe)
        self.spent += 2000 + 200 * len(law.stations if law else ())
        if law is None:
            return None
        give_laws(ground.kernel, ground.model, Laws(1, (law,)))
        is_usable = ground.kernel.configure(ground.parameters, ground.settings)
        cost = self._period_cost()
        self.spent += 40 * cost * len(law.stations)
        self.trouble[Rest(*ground.kernel.at_rest()).finding] += 1
        if not is_usable:
            return None
        ground.kernel.reset(ground.fallback.tolist())
        merits = np.full(len(self.samples), np.nan)
        unsaved = np.flatnonzero(self.best == 0)
        glance = self.chance.permutation(unsaved)[: max(_GLANCE, len(unsaved) // 3)]
        if not self._judge(glance, merits, cost):
            return False
        self._judge(np.flatnonzero(np.isnan(merits)), merits, cost)
        self.pool.append(Member(recipe, law, merits))
        before = self.best.sum()
        self._pick_team()
        return bool(self.best.sum() > before + 0.5)

    def _judge(self, indices: Any, merits: Floats, cost: float) -> bool:
        """Fill in those merits, and tell whether any of the samples is saved."""
        work, wasted = self.ground.settings.work * 3 // 4, 0
        for k in indices:
            (cause, _), used = self.ground.kernel.take_over(self.samples[k].tolist(), work)
            merits[k] = 0 if cause else 1 - 0.03 * np.log(used)
            self.spent += 5 + cost * used
            wasted = wasted + used if cause else wasted // 2
            if wasted > 4 * work:  # It does not settle, and so is of little use.
                merits[np.isnan(merits)] = 0
                break
        return bool((merits[indices] > 0).any())

    def _pick_team(self) -> None:
        """Take each time the law that adds most, and then swap one at a time while that helps."""
        merits = np.array([member.merits for member in self.pool])
        worth = max(float(merits.max(axis=0).sum()) / 300, 0.5)

        def best_beside(others: list[int]) -> tuple[int, float]:
            base = merits[others].max(axis=0, initial=0)
            gains = np.maximum(merits - base, 0).sum(axis=1)
            return int(gains.argmax()), float(gains.max())

        team: list[int] = []
        while len(team) < limits.LAWS and (found := best_beside(team))[1] > worth:
            team.append(found[0])
        for k in [*reversed(range(len(team)))]:
            index, gain = best_beside(team[:k] + team[k + 1 :])
            team[k : k + 1] = [index] * (gain > worth)
        self.team = [self.pool[k] for k in sorted(team, key=lambda k: -merits[k].sum())]
        self.best = merits[team].max(axis=0, initial=0)

    def laws(self) -> Laws:
        merits = np.array([member.merits for member in self.team])
        saved = (np.maximum.accumulate(merits) > 0).mean(axis=1)
        samples = self.samples.copy()
        angles = list(self.ground.angles)
        samples[:, angles] = (samples[:, angles] + np.pi) % (2 * np.pi) - np.pi
        laws = tuple(member.law for member in self.team)
        return Laws(1, laws, forks_for(samples, merits), tuple(saved.tolist()))


def found_laws(
    model: Model, parameters: tuple[float, ...], fields: tuple[tuple[str, Any], ...]
) -> bytes:
    from safehold_runtime.errors import ModelError

    search = Search(Ground(model, parameters, Settings(**dict(fields))))
    for _ in search.run():
        pass
    if not search.team:
        raise ModelError(f"no law: {search.trouble}")
    return search.laws().json()
