"""A signal against time, and a record of where it came from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from safehold_runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Trace:
    """Values in SI against seconds from 0, linear between points.

    `notes` holds what the user should hear, such as skipped rows, and `gaps` the start and end of
    each break in a log. The other fields say how a file was understood, if there was one.

    >>> Trace([10, 20], [4, 6]).distance
    50.0
    """

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    notes: tuple[str, ...] = ()
    gaps: tuple[tuple[float, float], ...] = ()
    source: str = ""
    layout: str = ""
    time_column: str = ""
    time_unit: str = ""
    column: str = ""
    unit: str = ""

    def __post_init__(self) -> None:
        times = np.array(self.times, dtype=np.float64)
        values = np.array(self.values, dtype=np.float64)
        if times.ndim != 1 or times.shape != values.shape or not times.size:
            raise InputError(
                f"a trace needs one value for each time, but the times have shape {times.shape} "
                f"and the values {values.shape}"
            )
        if not (np.isfinite(times).all() and np.isfinite(values).all()):
            raise InputError("the times and values of a trace must be finite")
        shifted = times - times[0]
        if (stalls := np.flatnonzero(np.diff(shifted) <= 0)).size:
            before, after = times[stalls[0] : stalls[0] + 2]
            raise InputError(f"the times of a trace must increase, but {after} follows {before}")
        object.__setattr__(self, "times", shifted)
        object.__setattr__(self, "values", values)

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def max(self) -> float:
        return float(self.values.max())

    @property
    def distance(self) -> float:
        """The integral over time, by the trapezoid rule."""
        return float(np.sum(np.diff(self.times) * (self.values[:-1] + self.values[1:])) / 2)
