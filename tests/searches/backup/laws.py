"""Backup laws that are written out, so that they can be far apart and their tree can be poor.

Found laws tend to agree where the filter switches between them, which would hide a fault there.
"""

import numpy as np
from scipy.linalg import solve_continuous_are

from safehold_runtime.cbf.backup.laws import UNBOUNDED, Fork, Law, Laws, Station


def _rows(array):
    array = np.asarray(array, float)
    return tuple(array.tolist() if array.ndim == 1 else map(_rows, array))


def law(stations, latch, latch_of=None, bounds=None, most=None, turning=0, turns=0):
    """`stations` has a state, an input and a gain for each. `latch` is the same at all of them."""
    (start, inputs, _), latches = stations[0], len(latch)
    lower, upper = np.transpose(bounds or [(-UNBOUNDED, UNBOUNDED)] * latches)
    return Law(
        start=_rows(start),
        most=_rows(most or [UNBOUNDED] * len(start)),
        lead=_rows(np.zeros(len(start))),
        offset=_rows(np.zeros((len(inputs), latches))),
        lower=_rows(lower),
        upper=_rows(upper),
        latch_of=tuple(latch_of or [-1] * len(start)),
        turning=turning,
        turns=turns,
        stations=tuple(Station(*map(_rows, (*at, latch))) for at in stations),
    )


def _branch(law):
    return -1 - law


def shuttle():
    """Each stops in its own half, and measures its latch from its own end."""

    def towards(end):
        station = ([0.85 * end, 0], [0], [[-6, -4]])
        return law([station], [[1, 0.6]], [0, -1], [sorted([0, -0.6 * end])], [0.9, UNBOUNDED])

    return Laws(1, (towards(-1), towards(1)), (Fork(0.0, 1, _branch(1), _branch(0)),))


def corners():
    """Each goes straight to one corner. The tree sends some states there through the pillar."""
    laws = tuple(
        law([([p, q], [0, 0], -1.2 * np.eye(2))], np.zeros((2, 2)))
        for p in (-1.5, 1.5)
        for q in (-1.5, 1.5)
    )
    by_q = [Fork(-1.0, 1, _branch(k), _branch(k + 1)) for k in (0, 2)]
    return Laws(1, laws, (Fork(1.0, 0, 1, 2), *by_q))


def dial():
    """Each stops within 0.6 of its own angle, and goes there by the shorter way."""
    laws = tuple(
        law([([angle, 0], [0], [[-6, -4]])], [[1, 0.6]], [0, -1], [(-0.6, 0.6)], [1.0, UNBOUNDED])
        for angle in (-2.6, -0.5, 1.6)
    )
    return Laws(1, laws, (Fork(-1.5, 0, _branch(0), 1), Fork(0.5, 0, _branch(1), _branch(2))))


def circles(rate, lap):
    """A vehicle of unit speed circles where it is, to the left or to the right."""

    def circle(turns):
        turn_rate = turns * 2 * np.pi * rate / lap
        # These are for the errors along the heading, across it and in it.
        a, b = np.array([[0, turn_rate, 0], [-turn_rate, 0, 1], [0, 0, 0]]), np.eye(3)[:, 2:]
        gain = -b.T @ solve_continuous_are(a, b, np.diag([0.4, 0.4, 0.4]), np.eye(1))
        stations = []
        for heading in turns * 2 * np.pi * np.arange(lap) / lap:
            c, s = np.cos(heading), np.sin(heading)
            frame = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
            stations.append(([s / turn_rate, -c / turn_rate, heading], [turn_rate], gain @ frame))
        return law(stations, np.eye(3)[:2], [0, 1, -1], turning=2, turns=turns)

    return Laws(1, (circle(1), circle(-1)), (Fork(0.0, 1, _branch(0), _branch(1)),))


def spins(rate, lap, latched):
    """A rotor spins either way, while its other state creeps to `latched` times its value."""

    def spin(turns):
        gain = [[-1, 0], [0, -0.1]]
        angles = turns * 2 * np.pi * np.arange(lap) / lap
        stations = [([angle, 0], [angles[1] * rate, 0], gain) for angle in angles]
        return law(stations, [[0, latched], [0, 0]], [-1, 0], turns=turns)

    return Laws(1, (spin(1), spin(-1)), (Fork(0.0, 0, _branch(0), _branch(1)),))
