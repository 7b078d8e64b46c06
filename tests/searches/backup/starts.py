"""Starts that the filter only just accepts, and boxes of starts that are only just proved."""

import numpy as np

import safehold as sh
from safehold_runtime.filter.safety_filter import backup_of, laws_of, settings_of

_PROOF_WORK = 3000


def _edge(passes, plant, chance):
    """A state that passes, near one that does not. None if none was found to pass."""

    def draw(shrink):
        middle = plant.region.mean(axis=1)
        return middle + shrink * (chance.uniform(*plant.region.T) - middle)

    shrinks = [1] * 4 + [0.7**k for k in range(16)]
    inside = next(filter(passes, map(draw, shrinks)), None)
    outside = next((x for x in (draw(1.2) for _ in range(8)) if not passes(x)), None)
    for _ in range(0 if inside is None or outside is None else chance.choice([2, 12, 12])):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if passes(middle) else (inside, middle)
    return inside


def edge_of_ok(guard, plant, chance):
    """A first reading, or None."""

    def is_ok(x):
        return guard.step_many([x], plant.fallback)[1][0] == sh.Status.OK

    guard.reset(plant.fallback)
    return _edge(is_ok, plant, chance)


def edge_of_proof(guard, plant, chance):
    """A box with a row for each state, which may be a point, or None. Some are so near a fork of
    the tree that noise decides which law is the first."""
    half = chance.choice([0, 0, 0.005, 0.03]) * np.minimum(np.ptp(plant.region, axis=1), 2)
    forks, fixed = laws_of(guard).forks if laws_of(guard) else (), np.full(len(half), np.nan)
    if forks and chance.random() < 0.5:
        fork = forks[chance.integers(len(forks))]
        noise = settings_of(guard).noise[fork.state]
        fixed[fork.state] = fork.at + (noise + half[fork.state]) * chance.uniform(-1.2, 1.2)

    def box_round(x):
        x = np.where(np.isnan(fixed), x, fixed)
        return np.maximum(np.transpose([x - half, x + half]), plant.floors[:, None])

    def is_proved(x):
        box = list(map(tuple, box_round(x).tolist()))
        (cause, _), _ = backup_of(guard).prove(box, plant.fallback.tolist(), _PROOF_WORK)
        return not cause

    middle = _edge(is_proved, plant, chance)
    return None if middle is None else box_round(middle)
