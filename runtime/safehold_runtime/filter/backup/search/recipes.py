"""A law about a trim, made by LQR from the few numbers that the search varies."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import null_space, solve_discrete_are

from safehold_runtime.cbf.backup.laws import UNBOUNDED, Law, Station
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.lqr import discretise
from safehold_runtime.filter.backup.search.ground import Ground
from safehold_runtime.filter.backup.search.trims import Trim

_DISCOUNT = 1 - 1e-7
"""This lets LQR pass over a motion that no input reaches, as a stopped car's is sideways."""
_SPANS = (0.0, 0.3, 0.6, 0.8, 0.9, 0.97, np.inf)


@dataclass(frozen=True, eq=False)
class Recipe:
    """All of it is in the scales of the states and the inputs."""

    trim: Trim
    state_costs: Floats
    input_costs: Floats
    spans: Floats
    """By state: the share of the way to a barrier that its latch may take the trim."""
    most: Floats
    """By state: the largest error that is fed back. This lets a law keep to a limit on speed."""
    boost: float = 1.0
    """This multiplies LQR's gains, so that a gentle law still uses the whole of its limits."""
    lead: float = 1.0
    """This multiplies how far ahead the law latches, since one at its limits takes longer."""
    foresight: float = 1.0
    """The gains are for the state that is expected after this share of the delay."""

    @classmethod
    def plain(cls, ground: Ground, trim: Trim, input_cost: float, span: float) -> Self:
        ones = np.ones(ground.n)
        return cls(trim, ones, np.full(ground.m, input_cost), span * ones, np.inf * ones)

    def varied(self, chance: np.random.Generator) -> Self:
        """A recipe near this one."""
        size = chance.choice([0.3, 1.0, 2.5])

        def shaken(value: Any, share: float, by: float = size) -> Any:
            shape = np.shape(value)
            return value * np.exp(by * chance.normal(size=shape) * (chance.random(shape) < share))

        def redrawn(values: Floats, share: float, choices: Any) -> Floats:
            is_drawn = chance.random(len(values)) < share / len(values) ** 0.5
            return np.where(is_drawn, chance.choice(choices, len(values)), values)

        return replace(
            self,
            state_costs=shaken(self.state_costs, 0.5),
            input_costs=shaken(self.input_costs, 0.3) * shaken(1.0, 0.5),
            spans=redrawn(self.spans, 0.25, _SPANS),
            most=shaken(redrawn(self.most, 0.15, [np.inf, np.inf, 0.3, 0.1]), 0.5, size / 2),
            boost=max(shaken(self.boost, 0.4, size / 2), 1.0),
            lead=shaken(self.lead, 0.3, size / 3),
            foresight=float(chance.choice([self.foresight] * 4 + [0.0, 1.0])),
        )


class _Course(NamedTuple):
    """A trim's lap, and its linear motion in the kept states, in their scales."""

    states: Floats
    a: Floats
    b: Floats
    latched: tuple[int, ...]
    """The states that can be latched. There is a family of trims along each."""
    family: Floats
    """How the kept states and then the inputs move with each of those."""


@lru_cache(maxsize=64)
def _course(ground: Ground, trim: Trim) -> _Course:
    kept, n = list(trim.kind.kept), ground.n
    states = _orbit(ground, trim) if trim.turn_rate else trim.state[None]
    scale = np.concatenate([ground.scale[kept], ground.input_scale])
    columns = [*kept, *range(n, n + ground.m)]
    slopes = [ground.motion(x, trim.input)[1][np.ix_(kept, columns)] for x in states]
    scaled = np.array(slopes) * scale / scale[: len(kept), None]
    period = ground.settings.period
    a, b = zip(*(discretise(*np.hsplit(s, [len(kept)]), period) for s in scaled), strict=True)
    return _Course(states, np.array(a), np.array(b), *_family(ground, trim, scaled[0]))


def _orbit(ground: Ground, trim: Trim) -> Floats:
    """The states at each sample of a lap. Any drift in a lap, as by wind, is left to feedback."""
    period, angle = ground.settings.period, trim.kind.turning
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
    is_cyclic = np.array([i in ground.cyclic for i in kept])
    if trim.turn_rate:
        is_cyclic[kept.index(trim.kind.turning)] = False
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


def _lqr(course: _Course, q: Floats, r: Floats) -> tuple[Floats, Floats]:
    """The gain and the cost to go at each station."""
    a, b = course.a * _DISCOUNT, course.b
    gains, costs = np.empty(b.transpose(0, 2, 1).shape), np.empty(a.shape)
    cost = q if len(a) > 1 else solve_discrete_are(a[0], b[0], q, r)
    for k in [*reversed(range(len(a)))] * (3 if len(a) > 1 else 1):
        ahead = b[k].T @ cost
        gains[k] = -np.linalg.solve(r + ahead @ b[k], ahead @ a[k])
        closed = a[k] + b[k] @ gains[k]
        costs[k] = cost = q + gains[k].T @ r @ gains[k] + closed.T @ cost @ closed
    return gains, costs


def _latch_bounds(ground: Ground, recipe: Recipe, i: int, way: Floats) -> list[float]:
    """How far state i's latch may go either way. `way` has every state's move, and each input's."""
    trim, span, n, bounds = recipe.trim, recipe.spans[i], ground.n, []
    for sign in (-1, 1):
        inputs = sign * way[n:]
        with np.errstate(all="ignore"):
            to_limits = (np.where(inputs > 0, *ground.limits.T[::-1]) - trim.input) / inputs
        room = np.inf if span == np.inf else ground.room(trim.state, sign * way[:n])
        room = min(room, to_limits[inputs != 0].min(initial=np.inf))
        bounds.append(sign * min(room * min(span, 0.97), UNBOUNDED))
    return bounds


def law_of(ground: Ground, recipe: Recipe) -> Law | None:
    """The recipe's law, or None if LQR has no answer."""
    try:
        with np.errstate(all="raise", under="ignore"):
            return (
                _feedback(ground, recipe)
                if recipe.trim.kind.kept
                else constant_law(ground, recipe.trim)
            )
    except (ValueError, FloatingPointError):  # A LinAlgError is a ValueError.
        return None


def _feedback(ground: Ground, recipe: Recipe) -> Law:
    trim, n, m, p = recipe.trim, ground.n, ground.m, ground.functions.latches
    course, kept, s = _course(ground, trim), list(trim.kind.kept), ground.settings
    gains, costs = _lqr(course, np.diag(recipe.state_costs[kept]), np.diag(recipe.input_costs))
    late = round(recipe.foresight * (s.delay / s.period + (s.jitter / s.period + s.drops) / 2))
    gains = gains @ np.linalg.matrix_power(course.a + course.b @ gains, late) * recipe.boost

    # The law latches the member of the family, and the station, from which its cost to go is least.
    used = [k for k, i in enumerate(course.latched) if recipe.spans[i] > 0]
    latched, family = [course.latched[k] for k in used], course.family[:, used]
    rows = [kept.index(i) for i in latched]
    ways = np.tile(family[: len(kept)], (len(gains), 1, 1))
    if trim.turn_rate:
        along = np.array([ground.motion(x, trim.input)[0] / ground.scale for x in course.states])
        along = along[:, kept] / along[:, [trim.kind.turning]]
        ways = np.concatenate([ways, along[:, :, None]], axis=2)
    weighed = ways.transpose(0, 2, 1) @ costs
    nearest = np.linalg.solve(weighed @ ways, weighed)
    own = np.isin(
        np.arange(len(kept)), [*rows, *(kept.index(i) for i in kept if i == trim.kind.turning)]
    )
    nearest = nearest * np.where(own, 1, recipe.lead)

    scale, lead = ground.scale, np.zeros(n)
    if trim.turn_rate:
        lead[kept] = np.where(own, 0, _tidy(nearest[:, -1].mean(axis=0)))
        lead *= scale[trim.kind.turning] / scale
        nearest = nearest[:, :-1]
    gain, latch = np.zeros((len(gains), m, n)), np.zeros((len(gains), p, n))
    gain[:, :, kept], latch[:, : len(rows), kept] = _tidy(gains), _tidy(nearest)
    gain *= ground.input_scale[:, None] / scale
    latch[:, : len(rows)] *= scale[latched, None] / scale

    moves = np.zeros((n + m, len(rows)))
    moves[[*kept, *range(n, n + m)]] = _tidy(family.T).T
    moves *= np.concatenate([scale, ground.input_scale])[:, None] / scale[latched]
    offset, bounds, latch_of = np.zeros((m, p)), np.zeros((p, 2)), np.full(n, -1)
    latch_of[latched] = range(len(rows))
    offset[:, : len(rows)] = moves[n:] - gain[0] @ (moves[:n] * (latch_of < 0)[:, None])
    for k, i in enumerate(latched):
        bounds[k] = _latch_bounds(ground, recipe, i, moves[:, k])
    stations = zip(course.states, gain, latch, strict=True)
    return Law(
        start=_rows(course.states[0]),
        most=_rows(np.minimum(recipe.most * scale, UNBOUNDED)),
        lead=_rows(lead),
        offset=_rows(offset),
        lower=_rows(bounds[:, 0]),
        upper=_rows(bounds[:, 1]),
        latch_of=_rows(latch_of),
        turning=trim.kind.turning or 0,
        turns=int(np.sign(trim.turn_rate)),
        stations=tuple(Station(*map(_rows, (x, trim.input, k, to))) for x, k, to in stations),
    )


def constant_law(ground: Ground, trim: Trim) -> Law:
    """The trim's input, with no feedback."""
    n, m, p, x = ground.n, ground.m, ground.functions.latches, _rows(trim.state)
    zeros = [_rows(np.zeros(shape)) for shape in [n, p, (m, p), (m, n), (p, n)]]
    station = Station(x, _rows(trim.input), *zeros[3:])
    return Law(x, zeros[0], zeros[0], zeros[2], zeros[1], zeros[1], (-1,) * n, 0, 0, (station,))


def _tidy(rows: Floats) -> Floats:
    """Clear each entry that is only rounding beside its row, since a zero costs a step nothing."""
    largest = abs(rows).max(axis=-1, keepdims=True, initial=1e-3)
    return np.where(abs(rows) > 1e-7 * largest, rows, 0.0)


def _rows(array: Any) -> Any:
    return tuple(array.tolist() if array.ndim == 1 else map(tuple, array.tolist()))
