"""A trim's lap, the linear motion about it, and the family of trims to which it belongs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_discrete_are

from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.lqr import discretise
from safehold_runtime.filter.backup.search.ground import Ground
from safehold_runtime.filter.backup.search.trims import Trim

_DISCOUNT = 1 - 1e-7
"""This lets LQR pass over a motion that no input reaches, as a stopped car's is sideways."""


class Course(NamedTuple):
    """All but `states` are in the kept states and the inputs, and in their scales."""

    states: Floats
    """The state at each station. The next three also have an entry for each."""
    rates: Floats
    a: Floats
    b: Floats
    latched: tuple[int, ...]
    """The states that can be latched. There is a family of trims along each."""
    family: Floats
    """A column for each of those: how the kept states and then the inputs move with it."""

    def lqr(self, q: Floats, r: Floats) -> tuple[Floats, Floats]:
        """The gain and the cost to go at each station. On an orbit, three laps are enough."""
        a, b = self.a * _DISCOUNT, self.b
        gains, costs = np.empty(b.transpose(0, 2, 1).shape), np.empty(a.shape)
        cost = q if len(a) > 1 else solve_discrete_are(a[0], b[0], q, r)
        for k in [*reversed(range(len(a)))] * (3 if len(a) > 1 else 1):
            ahead = b[k].T @ cost
            gains[k] = -np.linalg.solve(r + ahead @ b[k], ahead @ a[k])
            closed = a[k] + b[k] @ gains[k]
            costs[k] = cost = q + gains[k].T @ r @ gains[k] + closed.T @ cost @ closed
        return gains, costs


@lru_cache(maxsize=16)
def course_of(ground: Ground, trim: Trim) -> Course:
    kept, period = list(trim.kind.kept), ground.settings.period
    states = _orbit(ground, trim) if trim.turn_rate else trim.state[None]
    rates = np.array([ground.motion(x, trim.input)[0] / ground.scale for x in states])
    slopes = [ground.scaled_slopes(x, trim.input, kept) for x in states]
    maps = (discretise(s[:, : len(kept)], s[:, len(kept) :], period) for s in slopes)
    a, b = map(np.array, zip(*maps, strict=True))
    return Course(states, rates[:, kept], a, b, *_family(ground, trim, slopes[0]))


def _orbit(ground: Ground, trim: Trim) -> Floats:
    """The states of a lap, by Simpson's rule. Any drift in it, as by wind, is left to feedback."""
    period, (angle,) = ground.settings.period, trim.kind.turning
    lap = round(2 * np.pi / abs(trim.turn_rate * period))
    states = np.tile(trim.state, (2 * lap, 1))
    states[:, angle] += trim.turn_rate * period * np.arange(2 * lap) / 2
    rates = np.array([ground.motion(x, trim.input)[0] for x in states])
    moves = period * (rates[::2] + 4 * rates[1::2] + np.roll(rates[::2], -1, axis=0)) / 6
    path = np.cumsum(moves - moves.mean(axis=0), axis=0)
    carried = [i for i in trim.kind.kept if i != angle and i not in trim.kind.still]
    states = states[::2]
    states[:, carried] += (np.roll(path, 1, axis=0) - path.mean(axis=0))[:, carried]
    return states


def _family(ground: Ground, trim: Trim, slopes: Floats) -> tuple[tuple[int, ...], Floats]:
    """Pick states that tell nearby trims apart: cyclic ones, and then those that move most."""
    kept = trim.kind.kept
    is_cyclic = np.array([i in ground.cyclic and i not in trim.kind.turning for i in kept])
    if trim.turn_rate:
        ways = np.eye(slopes.shape[1])[:, np.flatnonzero(is_cyclic)]
    else:
        ways = null_space(slopes / np.maximum(abs(slopes).max(axis=1), 1e-150)[:, None], 1e-9)
    rest, chosen = ways[: len(kept)], list[int]()
    while len(chosen) < ground.functions.latches:
        sizes = np.linalg.norm(rest, axis=1)
        if sizes[k := int((sizes * (1 + 9 * is_cyclic)).argmax())] < 0.05:
            break
        chosen.append(k)
        rest = rest - np.outer(rest @ rest[k], rest[k]) / sizes[k] ** 2
    return tuple(kept[k] for k in chosen), ways @ np.linalg.pinv(ways[chosen])
