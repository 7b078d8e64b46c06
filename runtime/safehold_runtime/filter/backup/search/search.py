"""The course of the search: plain recipes first, and then variations on the best."""

import multiprocessing
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from msgspec.structs import replace as replace_fields
from rich.console import Console
from rich.progress import Progress

from safehold_runtime.cbf.backup.laws import Law, Laws
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.errors import ModelError
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.search.ground import Ground
from safehold_runtime.filter.backup.search.judge import Judge
from safehold_runtime.filter.backup.search.recipes import Recipe, constant_law, law_of
from safehold_runtime.filter.backup.search.refusal import why_no_law
from safehold_runtime.filter.backup.search.team import Member, team_from
from safehold_runtime.filter.backup.search.tree import forks_for
from safehold_runtime.filter.backup.search.trims import (
    Kind,
    Trim,
    constant_inputs,
    far_apart,
    near_barrier,
    orbit_kinds,
    resting_kinds,
    steers_by_moving,
    trim_near,
    trims_of,
)
from safehold_runtime.model.definition.model import Model

EFFORT = 13e6
"""A search spends about this much at most, or twice as much if it is slow to find any law."""
_PATIENCE = 100
"""A stage ends once this many recipes in a row have added nothing."""
_INPUT_COSTS = (1.0, 0.03, 30.0, 1e-3, 1e3)
_GLANCE = 16


def found_laws(
    model: Model, parameters: tuple[float, ...], fields: tuple[tuple[str, Any], ...]
) -> bytes:
    """The laws as JSON. `fields` are those of the settings."""
    search = Search(Ground(model, parameters, Settings(**dict(fields))))
    screen = Console(stderr=True)
    is_shown = screen.is_terminal and multiprocessing.current_process().name == "MainProcess"
    with Progress(console=screen, transient=True, auto_refresh=False, disable=not is_shown) as bar:
        task = bar.add_task("Finding backup laws", total=1)
        for share in search.run():
            bar.update(task, completed=share, refresh=True)
    if not search.team:
        raise ModelError(why_no_law(search.ground, search.trims, search.judge, search.noise_share))
    return search.laws().json()


class Search:
    def __init__(self, ground: Ground) -> None:
        self.ground, self.chance, self.judge = ground, ground.chance, Judge(ground)
        drawn = ground.samples(int(np.clip(1200 / self.judge.piece_effort, 200, 800)))
        self._starts = drawn[:48]
        self.trims = {kind: trims_of(ground, kind, self._starts) for kind in resting_kinds(ground)}
        steady = [trim for trims in list(self.trims.values())[:2] for trim in trims]
        others = np.vstack([drawn[1:], *(near_barrier(ground, trim) for trim in steady)])
        self._every_sample = np.vstack([drawn[0], self.chance.permutation(others)])
        self.samples = self._every_sample[:48]
        """Those on which laws are judged. There are more as the laws get better, and cheaper."""
        self.pool: list[Member] = []
        self.team: list[Member] = []
        self._best = np.zeros(len(self.samples))
        self.noise_share, self._nearest = 0.0, list[Recipe]()
        """Until there is a team: the most of the noise that a law has stood, and its recipe."""

    def run(self) -> Iterator[float]:
        """Search, and yield the share of it that is done."""
        ground = self.ground
        for u in constant_inputs(ground):
            if self.judge.effort < EFFORT / 10:
                self._try_constant(u)
        yield from self._seed(list(self.trims), 0.2)
        if (self._best > 0).mean() < 0.5:
            orbits = {kind: trims_of(ground, kind, self._starts) for kind in orbit_kinds(ground)}
            self.trims |= orbits
            yield from self._seed(list(orbits), self.judge.effort / EFFORT + 0.2)
        if not self.team:
            yield from self._vary(1.5)
        spent = self.judge.effort / EFFORT
        for share, until in [(1 / 200, spent + 0.35), (1 / 40, max(spent + 0.6, 0.85))]:
            if self.team:
                self._widen(share)
                yield from self._vary(until)

    def _vary(self, until: float) -> Iterator[float]:
        """Try new recipes until that share of the effort is spent, or they stop being of use."""
        idle, has_team = 0, bool(self.team)
        while idle < _PATIENCE and self.judge.effort < until * EFFORT:
            if bool(self.team) != has_team or not (recipe := self._next_recipe()):
                return
            idle = 0 if self._try(recipe) else idle + 1
            yield self.judge.effort / EFFORT

    def _widen(self, share: float) -> None:
        """Judge the team on the samples that cost a law that share of effort, and drop others."""
        self.judge.take(self.team[0].law)
        before = self.judge.effort
        self.judge.merits(self.samples[:_GLANCE])
        affordable = share * EFFORT * _GLANCE / (self.judge.effort - before)
        count = max(
            int(min(affordable, share * 40 * len(self._every_sample))), 2 * len(self.samples)
        )
        more, self.pool = self._every_sample[len(self.samples) : count], []
        for member in self.team:
            self.judge.take(member.law)
            merits = np.concatenate([member.merits, self._merits(member.recipe, more)])
            self.pool.append(replace(member, merits=merits))
        self.samples = self._every_sample[:count]
        self._pick_team()

    def _pick_team(self) -> None:
        self.team = team_from(self.pool)
        self._best = np.max([member.merits for member in self.team], axis=0)

    def laws(self) -> Laws:
        is_saved = np.array([member.merits > 0 for member in self.team])
        saved = np.maximum.accumulate(is_saved).mean(axis=1)
        for member, row in zip(self.team, is_saved, strict=True) if len(self.team) > 1 else ():
            # A proof has a tube for each station that noise allows, which may be too many to try.
            law = member.law
            if len(law.stations) * self.ground.settings.noise[law.turning] * abs(law.turns) < 10:
                self.judge.take(law)
                row[row] = list(map(self.judge.is_proved, self.samples[row]))
        samples, angles = self.samples.copy(), list(self.ground.angles)
        samples[:, angles] = (samples[:, angles] + np.pi) % (2 * np.pi) - np.pi
        steers = steers_by_moving(self.ground, self.trims)
        laws = tuple(replace_fields(member.law, steers=steers) for member in self.team)
        return Laws(1, laws, forks_for(samples, is_saved), tuple(saved.tolist()))

    def _try_constant(self, u: Floats) -> None:
        """Try a constant input, from where it leads the first sample that it keeps safe."""
        recipe = Recipe.plain(self.ground, Trim(Kind((), ()), self.ground.centre, u), 1, 0)
        self.judge.take(constant_law(self.ground, recipe.trim), 0)
        for rest in map(self.judge.rest_from, self.samples[:8]):
            if rest is not None:
                self._try(replace(recipe, trim=replace(recipe.trim, state=rest)))
                return

    def _seed(self, kinds: list[Kind], until: float) -> Iterator[float]:
        """Try plain recipes about a few trims of each kind, until that share of effort is spent."""
        chosen = [far_apart(self.ground, self.trims[kind], 4) for kind in kinds]
        every = product(range(4), range(len(_INPUT_COSTS)), (np.inf, 0.8, 0.0), chosen)
        for k, cost, span, trims in sorted(every, key=lambda seed: seed[0] + seed[1] / 2):
            is_wanted = k < len(trims) and (span == np.inf or not trims[k].turn_rate)
            if is_wanted and self.judge.effort < until * EFFORT:
                self._try(Recipe.plain(self.ground, trims[k], _INPUT_COSTS[cost], span))
                yield self.judge.effort / EFFORT

    def _next_recipe(self) -> Recipe | None:
        """Vary a member of the team, or now and then start afresh."""
        chance, ground = self.chance, self.ground
        recipes = [member.recipe for member in self.team] or self._nearest
        parents = [recipe for recipe in recipes if recipe.trim.kind.kept]
        if not (kinds := [trims for trims in self.trims.values() if trims]):
            return None
        if not parents or chance.random() < 0.15:
            trims = kinds[chance.integers(len(kinds))]
            trim = trims[int(len(trims) * chance.random() ** 2)]
            if parents and trim.kind == parents[0].trim.kind and chance.random() < 0.7:
                return replace(parents[0], trim=trim, spans=np.full(ground.n, 0.6)).varied(chance)
            cost = 10 ** chance.uniform(-4, 4)
            return Recipe.plain(ground, trim, cost, chance.choice([0, 0.8, np.inf])).varied(chance)
        parent = parents[int(len(parents) * chance.random() ** 1.5)]
        if chance.random() < 0.35:
            worst = min(chance.integers(len(self.samples), size=3), key=lambda k: self._best[k])
            trim, towards = parent.trim, self.samples[worst]
            x = trim.state + chance.choice([0.1, 0.4, 1]) * (towards - trim.state)
            u = trim.input + ground.input_scale * chance.normal(0, 0.1, ground.m)
            if chance.random() < (0.4 if trim.turn_rate else 0.1):  # Try its mirror image.
                x = 2 * ground.box.mean(axis=1) - trim.state
                u = 2 * ground.middle_input - trim.input
            parent = replace(parent, trim=trim_near(ground, trim.kind, x, u) or trim)
            if chance.random() < 0.5:
                return parent
        return parent.varied(chance)

    def _try(self, recipe: Recipe) -> bool:
        """Tell whether the recipe's law is an advance."""
        law = law_of(self.ground, recipe)
        self.judge.effort += 2000 + 100 * len(law.stations if law else ())
        if law is None:
            return False
        if not self.team and not self._saves_any(law, 1.0):
            return self._stands_more_noise(recipe, law)
        if self.team and not self.judge.take(law):
            return False

        # A glance at some samples shows whether it saves new ones, or old ones by shorter tubes.
        order = self.chance.permutation(len(self.samples))
        new, old = order[self._best[order] == 0], order[self._best[order] > 0][:_GLANCE]
        glance = np.concatenate([new[: max(2 * _GLANCE, len(new) // 3)], old])
        merits = np.zeros(len(self.samples))
        merits[glance] = self._merits(recipe, self.samples[glance])
        gains = np.maximum(merits - self._best, 0)
        if not (gains[new].any() or gains[old].sum() > 0.006 * len(old)):
            return False
        others = np.setdiff1d(order, glance, assume_unique=True)
        merits[others] = self._merits(recipe, self.samples[others])
        self.pool.append(Member(recipe, law, merits))
        before = self._best.sum()
        self._pick_team()
        return bool(self._best.sum() > before + 0.5)

    def _merits(self, recipe: Recipe, states: Floats) -> Floats:
        """A law that lets a state rest with no feedback counts for less: any noise undoes it."""
        kind = recipe.trim.kind
        is_fragile = bool(set(kind.still) & set(self.ground.relevant) - set(kind.kept))
        return self.judge.merits(states) * (0.85 if is_fragile else 1)

    def _saves_any(self, law: Law, noise_share: float) -> bool:
        each = (self.judge.merits([x])[0] for x in self.samples[:_GLANCE])
        return self.judge.take(law, noise_share) and any(each)

    def _stands_more_noise(self, recipe: Recipe, law: Law) -> bool:
        """Where no law saves a sample yet, the search climbs by the noise that one stands."""
        share = before = self.noise_share
        for step in (1.02, 1.1, 1.3, 1.6, 2, 2, 2) if any(self.ground.settings.noise) else ():
            if (share := max(share * step, 0.01)) >= 1 or not self._saves_any(law, share):
                break
            self.noise_share, self._nearest = share, [recipe]
        return self.noise_share > before
