"""`acc-paper` and `planar` written out by hand, as the peers' users would write them.

Nothing here comes from Safehold, so agreement with it is a check.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

STATES = 500
MASS = 1650.0
OBSTACLES = np.array(
    [
        *([2, 0.2, 0.6], [3, 2.2, 0.6], [3.5, -1.8, 0.6], [5, -0.2, 0.6], [5.5, 2.4, 0.6]),
        *([6.5, -2.2, 0.6], [7.5, 0.9, 0.6], [9, -1, 0.6], [9.5, 2.4, 0.6], [10.2, 0.6, 0.5]),
    ]
)
Array = Any
"""NumPy's or JAX's."""


@dataclass(frozen=True)
class Problem:
    """x' = f(x) + g u, with barriers `h`. `f` and `desired` return lists, for either library."""

    name: str
    mode: str
    f: Callable[[Array], list[Any]]
    g: Array
    h: Callable[[Array], Array]
    relative_degree: int
    alpha: float
    limit: float | None
    desired: Callable[[Array], list[Any]]
    push: Callable[[Array], Any]
    """What mode `adjusted` adds to the QP's answer: Lgh / epsilon."""
    rows: Callable[[Array], tuple[Array, Array, Array]]
    """What must be non-negative for the state to be safe, then A and b of A u >= b."""
    region: tuple[list[float], list[float]]


def _resistance(v: Any) -> Any:
    return 0.1 + 5 * v + 0.25 * v * v


def _car_rows(x: Array) -> tuple[Array, Array, Array]:
    _, v, gap = x
    h, lgh = gap - 1.8 * v * v, -3.6 * v / MASS
    return np.array([h]), np.array([[lgh]]), np.array([lgh * _resistance(v) - (13.89 - v) - h])


def _clearances(x: Array) -> Array:
    return (x[0] - OBSTACLES[:, 0]) ** 2 + (x[1] - OBSTACLES[:, 1]) ** 2 - OBSTACLES[:, 2] ** 2


def _planar_rows(x: Array) -> tuple[Array, Array, Array]:
    gain, v, h = 2 * (x[:2] - OBSTACLES[:, :2]), x[2:], _clearances(x)
    psi = gain @ v + 4 * h
    return np.minimum(h, psi), gain, -(2 * v @ v + 4 * gain @ v + 4 * psi)


ACC_PAPER = Problem(
    name="acc-paper",
    mode="adjusted",
    f=lambda x: [x[1], -_resistance(x[1]) / MASS, 13.89 - x[1]],
    g=np.array([[0.0], [1 / MASS], [0.0]]),
    h=lambda x: x[2:] - 1.8 * x[1] ** 2,
    relative_degree=1,
    alpha=1.0,
    limit=None,
    desired=lambda x: [-5 * MASS * (x[1] - 22) + _resistance(x[1])],
    push=lambda x: -3.6 / MASS / 2.5 * x[1],
    rows=_car_rows,
    region=([0, 10, 0], [1000, 22.5, 1200]),
)
PLANAR = Problem(
    name="planar",
    mode="nominal",
    f=lambda x: [x[2], x[3], 0.0, 0.0],
    g=np.eye(4)[:, 2:],
    h=_clearances,
    relative_degree=2,
    alpha=4.0,
    limit=8.0,
    desired=lambda x: [2 * (12 - x[0]) - 3 * x[2], 2 * (0.5 - x[1]) - 3 * x[3]],
    push=lambda x: 0.0,
    rows=_planar_rows,
    region=([-2, -5, -6, -6], [14, 5, 6, 6]),
)


def for_quadprog(problem: Problem, x: Array) -> tuple[Array, ...]:
    _, a, b = problem.rows(x)
    identity = np.eye(a.shape[1])
    if problem.limit:
        a = np.vstack([a, identity, -identity])
        b = np.concatenate([b, np.full(2 * len(identity), -problem.limit)])
    return identity, np.array(problem.desired(x)), a.T, b


def for_daqp(problem: Problem, x: Array) -> tuple[Array, ...]:
    """The limits go in as simple bounds, which daqp handles faster than rows."""
    _, a, b = problem.rows(x)
    limits = np.full(a.shape[1] if problem.limit else 0, problem.limit, dtype=float)
    upper, lower = np.concatenate([limits, np.full(len(b), 1e30)]), np.concatenate([-limits, b])
    sense = np.zeros(len(upper), np.intc)
    return np.eye(a.shape[1]), -np.array(problem.desired(x)), a, upper, lower, sense


def random_states(problem: Problem) -> list[Array]:
    """Safe states with a feasible QP, uniform in the region but for a barrier active in half."""
    from quadprog import solve_qp

    random = np.random.default_rng(0)
    found: dict[bool, list[Array]] = {False: [], True: []}
    while min(map(len, found.values())) < STATES // 2:
        x = random.uniform(*problem.region)
        if (levels := problem.rows(x)[0]).min() >= 0:
            try:
                multipliers = solve_qp(*for_quadprog(problem, x))[4]
            except ValueError:
                continue
            found[bool(multipliers[: len(levels)].any())].append(x)
    states = found[False][: STATES // 2] + found[True][: STATES // 2]
    return [states[i] for i in random.permutation(STATES)]
