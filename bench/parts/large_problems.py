"""A swarm and an arm, both x' = u. Each is written once, for SymPy, NumPy or JAX as `library`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parts.problems import Array

ROBOTS = 20
_FIRST, _SECOND = np.triu_indices(ROBOTS, 1)
_ANGLES = np.linspace(0, 2 * np.pi, ROBOTS, endpoint=False)
_RING = np.concatenate([np.cos(_ANGLES), np.sin(_ANGLES)])

_LINKS = (0.3, 0.2, 0.2, 0.2, 0.2, 0.1, 0.1)
_SPHERES = np.array([[0.03, 0.02, -0.06], [-0.02, 0.04, -0.03], [0.01, -0.03, 0.0]])
"""Their centres, in the frame at the end of each link."""
_BALLS = np.random.default_rng(0).uniform([0.3, -0.6, 0], [0.9, 0.6, 0.5], (25, 3)).round(3)


@dataclass(frozen=True)
class LargeProblem:
    name: str
    h: Callable[[Array, Any], Array]
    """Of the state and the library."""
    start: Array
    spread: float
    """States are drawn from this far round the start."""
    goal: Array
    limit: float
    alpha: float
    rate: float


def _gaps(x: Array, library: Any) -> Array:
    across, up = x[:ROBOTS], x[ROBOTS:]
    return (across[_FIRST] - across[_SECOND]) ** 2 + (up[_FIRST] - up[_SECOND]) ** 2 - 0.15**2


def _clearances(q: Array, library: Any) -> Array:
    """Seven joints turn about z and y in turn."""
    turned, end, centres = np.eye(3, dtype=int), np.zeros(3, dtype=int), []
    for i, length in enumerate(_LINKS):
        c, s = library.cos(q[i]), library.sin(q[i])
        about_y, about_z = [[c, 0, s], [0, 1, 0], [-s, 0, c]], [[c, -s, 0], [s, c, 0], [0, 0, 1]]
        turned = turned @ library.array(about_y if i % 2 else about_z)
        end = end + length * turned[:, 2]
        centres.append(end + _SPHERES @ turned.T)
    offsets = library.concatenate(centres)[:, None] - _BALLS
    return library.sqrt((offsets**2).sum(axis=2)).ravel() - 0.08


SWARM = LargeProblem("20 robots", _gaps, 0.8 * _RING, 0.06, -0.8 * _RING, 0.2, 1.0, 30.0)
ARM = LargeProblem(
    name="arm",
    h=_clearances,
    start=np.array([0, 0.5, 0, 1.0, 0, 0.6, 0]),
    spread=0.6,
    goal=np.array([0.3, 1.0, 0, 1.2, 0, 0.6, 0]),
    limit=2.0,
    alpha=10.0,
    rate=240.0,
)
