"""Refuse a run whose rows contradict its verdict."""

from safehold_runtime.errors import InputError
from safehold_runtime.record.reading import StoredRun
from safehold_runtime.record.summary import tolerance_of

_PLAINLY_UNSAFE = 1000
"""In tolerances. Rows that were integrated again, or saved again, round differently."""


def require_agreement(run: StoredRun, least: float, t: float, barrier: str) -> None:
    """`least` is the lowest value of `barrier` in plant.csv, at the time `t`."""
    s = run.summary
    is_clear = s["safe"] or (s["complete"] and s["ground_truth"] and s["min_h"] >= 0)
    if is_clear and least < -_PLAINLY_UNSAFE * tolerance_of(s, barrier):
        raise InputError(
            f"{run.folder}: summary.json says safe, but plant.csv has {barrier} = "
            f"{least:.4g} at {t:g} s; they are not of the same run"
        )
