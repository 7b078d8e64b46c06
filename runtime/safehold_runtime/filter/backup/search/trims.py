"""Trims: the steady motions that a law can hold.

In a trim the states that are `kept` do not change under a constant input. If those are all that
matter to the barriers, it is an equilibrium. A cyclic state, which no rate depends on, may instead
move on: away from its barriers, or round an orbit as an angle turns.
"""

from dataclasses import dataclass
from itertools import chain, product

import numpy as np

from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.search.ground import Ground


@dataclass(frozen=True)
class Kind:
    still: tuple[int, ...]
    """The states whose rates are zero."""
    kept: tuple[int, ...]
    """The states that the law feeds back."""
    turning: tuple[int, ...] = ()
    """On an orbit, this has the one angle that turns."""


@dataclass(frozen=True, eq=False)
class Trim:
    kind: Kind
    state: Floats
    input: Floats
    clearance: float = 0.0
    """The least distance to a barrier or an input's limit, in their scales."""
    turn_rate: float = 0.0


def resting_kinds(ground: Ground) -> list[Kind]:
    """At rest with every state fed back, or with no cyclic one; and then with those moving on."""
    relevant, everything = ground.relevant, tuple(range(ground.n))
    cyclic = [i for i in relevant if i in ground.cyclic]
    but = [tuple(i for i in relevant if i not in out) for out in [cyclic, *zip(cyclic[:6])]]
    kinds = [Kind(everything, relevant), Kind(relevant, relevant), Kind(relevant, but[0])]
    return [kind for kind in dict.fromkeys([*kinds, *(Kind(s, s) for s in but)]) if kind.kept]


def orbit_kinds(ground: Ground) -> list[Kind]:
    """For each angle: the states that it does not carry round are still."""
    kinds = []
    for angle in (i for i in ground.angles if i in ground.relevant):
        points = ground.drawn(4)
        slopes = sum(abs(ground.motion(x, ground.middle_input)[1][:, angle]) for x in points)
        carried = [i for i in ground.cyclic if np.asarray(slopes)[i] > 0]
        still = tuple(i for i in ground.relevant if i != angle and i not in carried)
        kinds.append(Kind(still, ground.relevant, (angle,)))
    return kinds


def trim_near(
    ground: Ground, kind: Kind, x: Floats, u: Floats, turn_rate: float = 0.0
) -> Trim | None:
    """Newton's method by least steps, within the box and the limits. None if it finds no safe trim.

    On an orbit the rate of turn is then made such that a lap is a whole number of periods.
    """
    n, scale = ground.n, np.concatenate([ground.scale, ground.input_scale])
    lower, upper = np.concatenate([ground.box, ground.limits]).T
    rows = [*kind.still, *kind.turning * bool(turn_rate)]
    wanted = np.array([0.0] * len(kind.still) + [turn_rate] * bool(turn_rate))
    point, is_found = np.clip(np.concatenate([x, u]), lower, upper), not rows
    for _ in range(0 if is_found else 20):
        rates, slopes = ground.motion(point[:n], point[n:])
        miss, slopes = rates[rows] - wanted, slopes[rows] * scale
        sizes = np.maximum(abs(slopes).max(axis=1), 1e-150)
        if not np.isfinite(slopes).all() or not np.isfinite(miss).all():
            return None
        if is_found := bool((abs(miss) <= 1e-12 * sizes).all()):
            break
        slopes, miss = slopes / sizes[:, None], miss / sizes
        step = -np.linalg.lstsq(slopes, miss, rcond=1e-9)[0]
        if (stuck := np.where(step < 0, point <= lower, point >= upper)).any():
            step = -np.linalg.lstsq(slopes * ~stuck, miss, rcond=1e-9)[0]
        point = np.clip(point + step * scale / max(2 * abs(step).max(), 1), lower, upper)
    point[abs(point) < 1e-9 * scale] = 0  # A state that must stop for good needs an exact zero.
    x, u = point[:n], point[n:]
    if not (is_found and ground.is_safe(x)):
        return None
    if kind.turning and not turn_rate:
        rate = ground.motion(x, u)[0][kind.turning[0]]
        lap = 2 * np.pi / max(abs(rate) * ground.settings.period, 1e-12)
        if not 8 <= lap <= ground.settings.work / 3:
            return None
        return trim_near(ground, kind, x, u, rate * lap / round(lap))
    if not turn_rate and len(kind.still) < n:
        drift = ground.motion(x, u)[0].copy()
        drift[[i for i in range(n) if i in kind.still or i not in ground.relevant]] = 0
        if drift.any() and ground.room(x, drift / abs(drift / ground.scale).max()) < np.inf:
            return None
    to_limits = (abs(ground.limits - u[:, None]).min(axis=1) / ground.input_scale).min()
    clearance = min(ground.distances(x)[0].min(), to_limits + 0.05, 1)
    return Trim(kind, x, u, float(clearance), turn_rate)


def trims_of(ground: Ground, kind: Kind, starts: Floats) -> list[Trim]:
    """The trims that are reached from zero and from these states, with the clearest first."""
    inputs = ground.middle_input + ground.input_scale * ground.chance.uniform(
        -1, 1, (len(starts), ground.m)
    )
    if kind.turning:  # An orbit has most room in the middle.
        starts = np.where(np.isin(range(ground.n), kind.still), starts, ground.centre)
    first = [(x, ground.middle_input) for x in (np.zeros(ground.n), ground.centre)]
    found = (
        trim_near(ground, kind, x, u) for x, u in chain(first, zip(starts, inputs, strict=True))
    )
    return sorted((trim for trim in found if trim), key=lambda trim: -round(trim.clearance, 1))


def near_barrier(ground: Ground, trim: Trim) -> Floats:
    """The state of a like trim near the nearest barrier, where a task often asks to stay."""
    distance = 10 ** ground.chance.uniform(-2.7, -1)
    for _ in range(4):
        x = ground.at_distance(trim.state, distance, int(ground.distances(trim.state)[0].argmin()))
        trim = (x is not None and trim_near(ground, trim.kind, x, trim.input)) or trim
    return trim.state


def steers_by_moving(ground: Ground, trims: dict[Kind, list[Trim]]) -> bool:
    """Whether it has several inputs, and yet at rest some motion is out of their reach."""
    kept = list(ground.relevant)
    for trim in trims[Kind(ground.relevant, ground.relevant)][:1] if ground.m > 1 else ():
        slopes = ground.scaled_slopes(trim.state, trim.input, kept)
        return bool(np.linalg.matrix_rank(slopes, 1e-9 * abs(slopes).max()) < len(kept))
    return False


def far_apart(ground: Ground, trims: list[Trim], count: int) -> list[Trim]:
    """The first trim, then each that is clear of the barriers and furthest from those before."""
    chosen = trims[:1]
    scale = ground.scale * [5 if i in ground.cyclic else 1 for i in range(ground.n)]

    def place(trim: Trim) -> Floats:
        """A cyclic state counts for little, since it can be latched."""
        return np.concatenate([trim.state / scale, trim.input / ground.input_scale])

    def merit(trim: Trim) -> float:
        apart = min(abs(place(trim) - place(other)).max() for other in chosen)
        return float(min(apart, 1) * trim.clearance)

    while chosen and len(chosen) < count and merit(best := max(trims, key=merit)) > 1e-3:
        chosen.append(best)
    return chosen


def constant_inputs(ground: Ground) -> list[Floats]:
    """The fallback and zero, and those with one input at a limit. With few inputs, every corner."""
    zero = np.clip(0, *ground.limits.T)
    found = [ground.fallback, zero]
    for base, j, side in product(found[:], range(ground.m), (0, 1)):
        found.append(np.where(np.arange(ground.m) == j, ground.limits[:, side], base))
    found += map(np.array, product(*ground.limits) if ground.m <= 3 else ())
    return [np.array(u) for u in dict.fromkeys(map(tuple, found)) if np.isfinite(u).all()]
