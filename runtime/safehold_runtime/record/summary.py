"""summary.json: a run's verdict and figures."""

from collections.abc import Mapping
from typing import Any

from safehold_runtime import __version__
from safehold_runtime.control.sampling import Periodic
from safehold_runtime.monitor.breaches import one_breach
from safehold_runtime.monitor.minima import barrier_figures, violated
from safehold_runtime.scenario import Scenario
from safehold_runtime.status import H_TOLERANCE, Status

FORMAT = 1
FILTER_REVISION = 6
"""Raise it whenever the filter may answer the same sample otherwise: `replay` goes by it."""
FIRST_TO_FIND_LAWS = 6
"""In earlier revisions, a model with no backup had its fallback as its law."""
PLANT_FAILED = "plant failed"
"""A run has `ended` so if its outside plant raised, hung or gave no usable state."""
OWN_DESIRED = RECORDER, ROS_NODE = "recorder", "ros"
"""A run that was `recorded_by` one of these did not get its desired inputs from its scenario."""
Summary = dict[str, Any]


def summarise(scenario: Scenario, *parts: Mapping[str, Any]) -> Summary:
    """A summary from whatever is known of a run. With no parts, that of an unfinished one."""
    keys = scenario.keys
    summary: Summary = {
        "format": FORMAT,
        "safe": None,
        "min_h": None,
        "min_h_time": None,
        "min_h_barrier": None,
        "barriers": {},
        "ended": "cut short",
        "complete": False,
        "ground_truth": False,
        "duration": 0.0,
        "samples": 0,
        "updates": 0,
        "final_state": {},
        "statuses": status_counts([0] * len(Status))["statuses"],
        "assumptions_broken": [],
        "deadline_misses": 0,
        "model": scenario.model.name,
        "mode": keys.filter.mode,
        "sampling": keys.sampling.kind,
        "rate": keys.sampling.rate,
        "exact_events": False,
        "clock": None,
        "loop": None,
        "plant_loop": None,
        "backend": None,
        "solver": None,
        "filter_revision": FILTER_REVISION,
        "rounding": 0.0,
        "recorded_by": "controller",
        "computed_lags": False,
        "timing": {},
        "link": {},
        "faults": {},
        "idle_disturbances": {},
        "record_errors": [],
        "version": __version__,
    }
    for part in parts:
        summary.update(part)
    summary["complete"] = summary["ended"] == "complete"
    summary["safe"] = verdict(summary)
    return summary


def verdict(summary: Summary) -> bool | None:
    """Whether the run was safe, or None if that is not known.

    True needs a whole run, a sample and the true trajectory. False needs only one violation.
    A summary that was stored without `barriers` keeps the verdict that `min_h` gave it.
    """
    least, barriers = summary["min_h"], summary["barriers"]
    is_too_low = least is not None and not least >= -H_TOLERANCE
    if summary["ended"] == "diverged" or is_too_low or violated(barriers):
        return False
    if least is None or (barriers and not summary["samples"]):
        return None
    return (summary["complete"] and summary["ground_truth"]) or None


def tolerance_of(summary: Summary, barrier: str) -> float:
    """The tolerance by which the run's barrier was judged."""
    return float(summary["barriers"].get(barrier, {}).get("tolerance", H_TOLERANCE))


def reported_barriers(scenario: Scenario, report: Mapping[str, Any]) -> dict[str, Any]:
    """The barriers in a plant's report, each held to the stricter of the two ends' tolerances."""
    tolerances, theirs = dict(scenario.tolerances), report.get("barriers")
    if theirs:
        known = {name: b for name, b in theirs.items() if b["min"] is not None}
        for name, barrier in theirs.items():
            tolerances[name] = min(tolerances.get(name, H_TOLERANCE), barrier["tolerance"])
        return barrier_figures({n: (b["min"], b["time"]) for n, b in known.items()}, tolerances)
    if (least := report.get("min_h")) is None:
        return {}
    # An older plant gives only the lowest barrier. Of the others, it shows that they are no lower.
    name = report["min_h_barrier"]
    tolerances.setdefault(name, H_TOLERANCE)
    figures = barrier_figures({name: (least, report["min_h_time"])}, tolerances)
    if -tolerances[name] <= least < -min(tolerances.values()):
        what = f"the plant reported only {name}, and a smaller barrier may be violated; upgrade it"
        breaches = [one_breach("unresolved", what), *report.get("assumptions_broken", ())]
        return figures | {"ground_truth": False, "assumptions_broken": breaches}
    return figures


def controller_figures(controller: Periodic) -> dict[str, Any]:
    names = {"backend": controller.filter.backend, "solver": controller.filter.solver}
    return names | status_counts(controller.statuses)


def status_counts(counts: list[int]) -> dict[str, Any]:
    names = (status.name.lower() for status in Status)
    return {"updates": sum(counts), "statuses": dict(zip(names, counts, strict=True))}
