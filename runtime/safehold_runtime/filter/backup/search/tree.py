"""The tree that picks the law which takes over where no plan is accepted.

A proof from a start is of the law that this picks there. It has to know that law for every reading
that noise allows, which a tree of thresholds makes easy.
"""

import numpy as np
from numpy.typing import NDArray

from safehold_runtime import limits
from safehold_runtime.cbf.backup.laws import Fork
from safehold_runtime.filter.arrays import Floats


def forks_for(samples: Floats, is_saved: NDArray[np.bool_]) -> tuple[Fork, ...]:
    """`is_saved` has a row for each law. Of laws that do as well in a cell, the widest wins."""
    merits = is_saved * (1 + is_saved.mean(axis=1, keepdims=True) / len(samples))
    saved = is_saved.any(axis=0)
    forks: list[Fork] = []

    def branch(x: Floats, merit: Floats, depth: int) -> int:
        law = int(merit.sum(axis=1).argmax())
        if 2 ** (depth + 1) > limits.FORKS or (merit[law] > 0).all():
            return -1 - law
        i, at = _best_cut(x, merit)
        is_below, index = x[:, i] < at, len(forks)
        if is_below.all() or not is_below.any():
            return -1 - law
        forks.append(Fork(at, i, 0, 0))
        sides = [branch(x[side], merit[:, side], depth + 1) for side in (is_below, ~is_below)]
        if sides[0] == sides[1]:
            forks.pop()
            return sides[0]
        forks[index] = Fork(at, i, *sides)
        return index

    root = branch(samples[saved], merits[:, saved], 0)
    return tuple(forks) if root >= -1 else (Fork(0.0, 0, root, root),)  # No fork means the first.


def _best_cut(x: Floats, merit: Floats) -> tuple[int, float]:
    """The state and threshold that part the samples best, by how alike each side's merits are."""
    order = np.argsort(x, axis=0)
    below = np.cumsum(merit[:, order], axis=1)
    counts = np.arange(1, len(x))[:, None]
    above = below[:, -1:] - below[:, :-1]
    alike = (below[:, :-1] ** 2).sum(axis=0) / counts + (above**2).sum(axis=0) / counts[::-1]
    ordered = np.take_along_axis(x, order, axis=0)
    k, i = np.unravel_index((alike * (np.diff(ordered, axis=0) > 0)).argmax(), alike.shape)
    return int(i), float(ordered[k : k + 2, i].mean())
