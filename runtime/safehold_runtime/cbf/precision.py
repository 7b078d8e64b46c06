"""The numerical constants for each of C's two precisions. precision.c.j2 prints them."""

from typing import NamedTuple

from safehold_runtime.cbf import interval, qp


class Precision(NamedTuple):
    """The first three are explained in interval.py, and the next two in qp.py."""

    roundoff: float
    tiny: float
    library_error: float
    tolerance: float
    bisections: int
    parallel: float
    """Rows at less than this angle count as parallel."""


DOUBLE = Precision(
    roundoff=interval.ROUNDOFF,
    tiny=interval.TINY,
    library_error=interval.LIBRARY_ERROR,
    tolerance=qp.TOLERANCE,
    bisections=qp.BISECTIONS,
    parallel=1e-10,
)
SINGLE = Precision(
    roundoff=2.0**-23,
    tiny=1e-18,
    library_error=2.0**-23 * DOUBLE.library_error / DOUBLE.roundoff,
    tolerance=2e-6,
    bisections=24,
    parallel=1e-4,
)
