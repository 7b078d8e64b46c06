"""From a file to a trace."""

import csv
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np

from safehold.errors import InputError
from safehold.text import decode_text
from safehold_plant.traces.trace import Trace

_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}


def read_trace(
    path: str | PathLike[str],
    *,
    time_column: str | int | None = None,
    column: str | int | None = None,
    unit: str | None = None,
    where: str | Mapping[str, object] | None = None,
    state: str = "v_lead",
    time_unit: str | None = None,
    signed: bool = False,
) -> Trace:
    """Read a comma-separated file that has a header and its time in seconds."""
    if where or time_unit or (unit is None and column not in (None, state)):
        raise InputError(f"{path}: only seconds and a column with a known unit can be read")
    try:
        header, *rows = csv.reader(decode_text(Path(path).read_bytes(), str(path)).splitlines())
        at, of = header.index(str(time_column or "t")), header.index(str(column or state))
        times, values = np.array([(float(row[at]), float(row[of])) for row in rows if row]).T
        values = values * _SPEEDS[unit or "m/s"]
    except (OSError, ValueError, LookupError) as error:
        raise InputError(f"{path}: {error}") from None
    if not signed and values.min() < 0:
        raise InputError(f"{path}: a speed is negative")
    return Trace(times, values, source=str(path))
