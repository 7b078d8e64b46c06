"""The laws that were found for a model with no backup. csrc/backup/laws.h says what they mean.

No guarantee rests on these numbers, since the filter checks each plan. They are stored with a run
and a pickle, because the search that found them may end elsewhere on another machine.
"""

from functools import lru_cache
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from safehold_runtime import limits
from safehold_runtime.errors import InputError
from safehold_runtime.model.compiled import CompiledModel

UNBOUNDED = 1e30
"""This stands for no bound. JSON and single precision both hold it."""
Row = tuple[float, ...]
Table = NDArray[np.void]


class _Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Station(_Record, frozen=True):
    state: Row
    input: Row
    gain: tuple[Row, ...]
    latch: tuple[Row, ...]


class Law(_Record, frozen=True):
    start: Row
    most: Row
    lead: Row
    offset: tuple[Row, ...]
    lower: Row
    upper: Row
    latch_of: tuple[int, ...]
    turning: int
    turns: int
    stations: tuple[Station, ...]
    steers: bool = False


class Fork(_Record, frozen=True):
    at: float
    state: int
    below: int
    above: int


class Laws(_Record, frozen=True, cache_hash=True):
    format: Literal[1]
    laws: tuple[Law, ...]
    forks: tuple[Fork, ...] = ()
    saved: Row = ()
    """For each law, the share of the search's sample of safe states that it or an earlier saves."""

    def json(self) -> bytes:
        return msgspec.json.encode(self)


def laws_in(text: bytes, model: CompiledModel) -> Laws:
    """Read what `Laws.json` wrote for this model."""
    try:
        laws = msgspec.json.decode(text, type=Laws)
        tables(laws, len(model.states), len(model.input_names))
    except ValueError as error:  # msgspec's errors are such too.
        raise InputError(f"these are no backup laws of {model.name}: {error}") from None
    return laws


@lru_cache(maxsize=16)
def tables(laws: Laws, states: int, inputs: int) -> tuple[Table, Table, Table]:
    """The laws, their stations and the forks, as arrays of the structs in types.h.j2."""
    n, m, p = states, inputs, len(laws.laws[0].lower) if laws.laws else 0
    _require_indices(laws, n, p)
    firsts = np.cumsum([0, *(len(law.stations) for law in laws.laws)])
    rows = [
        msgspec.structs.asdict(law) | {"first": first, "lap": len(law.stations)}
        for law, first in zip(laws.laws, firsts, strict=False)
    ]
    stations = [msgspec.structs.asdict(at) for law in laws.laws for at in law.stations]
    return (
        _table(
            rows,
            {"start": (n,), "most": (n,), "lead": (n,), "offset": (m, p)}
            | {"lower": (p,), "upper": (p,)},
            {"latch_of": (n,), "first": (), "lap": (), "turning": (), "turns": (), "steers": ()},
        ),
        _table(stations, {"state": (n,), "input": (m,), "gain": (m, n), "latch": (p, n)}, {}),
        _table(
            list(map(msgspec.structs.asdict, laws.forks)),
            {"at": ()},
            {"state": (), "below": (), "above": ()},
        ),
    )


Shapes = dict[str, tuple[int, ...]]


def _table(rows: list[dict[str, Any]], reals: Shapes, integers: Shapes) -> Table:
    fields = [(name, "d", shape) for name, shape in reals.items()]
    fields += [(name, "i", shape) for name, shape in integers.items()]
    table = np.zeros(len(rows), np.dtype(fields, align=True))
    for name, _, shape in fields if rows else ():
        column = np.array([row[name] for row in rows])
        if column.shape[1:] != shape:
            raise ValueError(f"each `{name}` must have the shape {shape}")
        table[name] = column
    return table


def _require_indices(laws: Laws, n: int, p: int) -> None:
    """Check all that the C takes on trust."""
    count, forks = len(laws.laws), len(laws.forks)
    if not (0 < count <= limits.LAWS and forks <= limits.FORKS):
        raise ValueError(f"expected 1 to {limits.LAWS} laws, and at most {limits.FORKS} forks")
    for k, law in enumerate(laws.laws):
        is_ordered = all(a <= b for a, b in zip(law.lower, law.upper, strict=False))
        is_indexed = 0 <= law.turning < n and all(-1 <= i < p for i in law.latch_of)
        has_lap = law.stations and abs(law.turns) == (len(law.stations) > 1)
        if not (is_ordered and is_indexed and has_lap and min(law.most, default=0) >= 0):
            raise ValueError(f"law {k + 1} has an index or a bound that is out of range")
    for k, fork in enumerate(laws.forks):
        leads_on = all(-count <= to < 0 or k < to < forks for to in (fork.below, fork.above))
        if not (leads_on and 0 <= fork.state < n):
            raise ValueError(f"fork {k + 1} has an index that is out of range")
