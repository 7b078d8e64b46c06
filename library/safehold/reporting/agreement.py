"""Refuse a run whose rows contradict its verdict."""

from safehold_runtime.errors import InputError
from safehold_runtime.record.reading import StoredRun

_PLAINLY_UNSAFE = -1e-6


def require_agreement(run: StoredRun, least: float, t: float, barrier: str) -> None:
    """`least` is the lowest value of `barrier` in plant.csv, at the time `t`."""
    if run.summary["safe"] and least < _PLAINLY_UNSAFE:
        raise InputError(
            f"{run.folder}: summary.json says safe, but plant.csv has {barrier} = "
            f"{least:.4g} at {t:g} s; they are not of the same run"
        )
