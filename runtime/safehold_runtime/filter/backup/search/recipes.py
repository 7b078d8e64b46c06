"""A law about a trim, made by LQR from the few numbers that the search varies."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from safehold_runtime.cbf.backup.laws import UNBOUNDED, Law, Station
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.search.course import Course, course_of
from safehold_runtime.filter.backup.search.ground import Ground
from safehold_runtime.filter.backup.search.trims import Trim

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


def _nearest(recipe: Recipe, course: Course, costs: Floats, used: list[int]) -> Floats:
    """At each station, the map from an error to the latches from which the cost to go is least.

    `used` has the family's columns. On an orbit, a last row gives the best angle along the lap.
    """
    kind = recipe.trim.kind
    ways = np.tile(course.family[: len(kind.kept), used], (len(costs), 1, 1))
    for angle in kind.turning:
        along = course.rates / course.rates[:, [kind.kept.index(angle)]]
        ways = np.concatenate([ways, along[:, :, None]], axis=2)
    weighed = ways.transpose(0, 2, 1) @ costs
    is_own = np.isin(kind.kept, [*(course.latched[k] for k in used), *kind.turning])
    nearest: Floats = np.linalg.solve(weighed @ ways, weighed) * np.where(is_own, 1, recipe.lead)
    return nearest


def _feedback(ground: Ground, recipe: Recipe) -> Law:
    trim, n, m, p = recipe.trim, ground.n, ground.m, ground.functions.latches
    course, kept, s = course_of(ground, trim), list(trim.kind.kept), ground.settings
    gains, costs = course.lqr(np.diag(recipe.state_costs[kept]), np.diag(recipe.input_costs))
    late = round(recipe.foresight * (s.delay / s.period + (s.jitter / s.period + s.drops) / 2))
    gains = gains @ np.linalg.matrix_power(course.a + course.b @ gains, late) * recipe.boost
    used = [k for k, i in enumerate(course.latched) if recipe.spans[i] > 0]
    latched, count = [course.latched[k] for k in used], len(used)
    nearest = _tidy(_nearest(recipe, course, costs, used))

    # From here on all is in the model's units, with an entry for every state and latch.
    scale, lap = ground.scale, len(gains)
    gain, latch, lead = np.zeros((lap, m, n)), np.zeros((lap, p, n)), np.zeros(n)
    gain[:, :, kept] = _tidy(gains) * ground.input_scale[:, None] / scale[kept]
    latch[:, :count, kept] = nearest[:, :count] * scale[latched, None] / scale[kept]
    for angle in trim.kind.turning:
        lead[kept] = nearest[:, -1].mean(axis=0) * scale[angle] / scale[kept]
        lead[[angle, *latched]] = 0
    moves = np.zeros((n + m, count))
    moves[[*kept, *range(n, n + m)]] = _tidy(course.family[:, used].T).T
    moves *= np.concatenate([scale, ground.input_scale])[:, None] / scale[latched]
    offset, bounds, latch_of = np.zeros((m, p)), np.zeros((p, 2)), np.full(n, -1)
    latch_of[latched] = range(count)
    offset[:, :count] = moves[n:] - gain[0] @ (moves[:n] * (latch_of < 0)[:, None])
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
        turning=max(trim.kind.turning, default=0),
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
