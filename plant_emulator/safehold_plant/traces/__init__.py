"""Recorded speeds, read from files as users have them."""

from safehold_plant.traces.reader import read_trace
from safehold_plant.traces.trace import Trace

__all__ = ["Trace", "read_trace"]
