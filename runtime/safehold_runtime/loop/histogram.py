"""Percentiles of any number of durations, in fixed memory."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate

_BITS = 7
"""Each bucket is at most 1/64 as wide as its values."""


class Histogram:
    def __init__(self) -> None:
        self.counts = [0] * (64 << _BITS)
        self.max_ns = 0

    def add(self, ns: int) -> None:
        shift = (ns >> _BITS).bit_length()
        self.counts[(shift << _BITS) + (ns >> shift)] += 1
        if ns > self.max_ns:
            self.max_ns = ns

    def buckets(self) -> Iterator[tuple[int, int]]:
        """Each occupied bucket's largest duration in nanoseconds, and its count."""
        for index, count in enumerate(self.counts):
            if count:
                shift, leading = divmod(index, 1 << _BITS)
                yield min(((leading + 1) << shift) - 1, self.max_ns), count

    def percentiles_us(self) -> dict[str, float] | None:
        """p50, p99, p99.9 and the maximum, each rounded up to its bucket. None if it is empty."""
        if not (buckets := list(self.buckets())):
            return None
        totals = list(accumulate(count for _, count in buckets))
        shares = {"p50": 0.5, "p99": 0.99, "p999": 0.999, "max": 1.0}
        return {
            name: buckets[bisect_left(totals, share * totals[-1])][0] / 1e3
            for name, share in shares.items()
        }
