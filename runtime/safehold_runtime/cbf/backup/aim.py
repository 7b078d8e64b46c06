"""What a filter in mode `backup` is given beside its settings. No guarantee rests on it."""

from typing import NamedTuple

from safehold_runtime.cbf.backup.laws import Laws
from safehold_runtime.cbf.reference.qp import Vector


class Aim(NamedTuple):
    start: Vector
    """The home is designed where the law comes to rest from here."""
    gains: Vector
    """The law's gains, if it was designed by LQR."""
    rows: int
    """A set has this many rows: one for each state, and one for each input in flight."""
    laws: Laws | None = None
    """A model with no backup has these, and no start or gains."""
