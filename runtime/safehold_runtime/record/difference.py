"""What a replay finds, and the recorded rows that it goes through."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from safehold_runtime.errors import InputError
from safehold_runtime.record.names import SAMPLES
from safehold_runtime.record.reading import StoredRun

NamedRow = dict[str, float]


@dataclass(frozen=True)
class Difference:
    line: int
    """Of samples.csv, where the header is line 1."""
    t: float
    column: str
    recorded: float
    computed: float


@dataclass(frozen=True)
class Replay:
    samples: int
    """How many matched."""
    backend: str
    largest_error: float
    """Among the inputs that matched."""
    difference: Difference | None
    audited: bool = False
    """Whether the commands were checked, as today's filter would not compute them alike."""


def is_same(a: float, b: float) -> bool:
    return a == b or (math.isnan(a) and math.isnan(b))


def missing_rows(run: StoredRun, count: int, t: float) -> Difference | None:
    if not count:
        raise InputError(f"{run.folder} has no samples to replay")
    is_short = count != run.summary["samples"] and not run.summary["record_errors"]
    return Difference(count + 2, t, "samples", run.summary["samples"], count) if is_short else None


def named_rows(run: StoredRun, file: str = SAMPLES) -> Iterator[NamedRow]:
    for chunk in run.chunks(file, 10_000):
        for values in zip(*(column.tolist() for column in chunk.values()), strict=True):
            yield dict(zip(chunk, values, strict=True))
