"""summary.json: a run's verdict and figures."""

from collections.abc import Mapping
from typing import Any

from safehold_runtime import __version__
from safehold_runtime.control.sampling import Periodic
from safehold_runtime.scenario import Scenario
from safehold_runtime.status import H_TOLERANCE, Status

FORMAT = 1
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
        "backend": None,
        "solver": None,
        "rounding": 0.0,
        "recorded_by": "controller",
        "timing": {},
        "link": {},
        "faults": {},
        "record_errors": [],
        "version": __version__,
    }
    for part in parts:
        summary.update(part)
    summary["complete"] = summary["ended"] == "complete"
    summary["safe"] = verdict(summary)
    return summary


def verdict(summary: Summary) -> bool | None:
    """True needs a whole run and its true trajectory. False needs only one violation."""
    least = summary["min_h"]
    if summary["ended"] == "diverged" or (least is not None and not least >= -H_TOLERANCE):
        return False
    return (summary["complete"] and summary["ground_truth"] and least is not None) or None


def controller_figures(controller: Periodic) -> dict[str, Any]:
    names = {"backend": controller.filter.backend, "solver": controller.filter.solver}
    return names | status_counts(controller.statuses)


def status_counts(counts: list[int]) -> dict[str, Any]:
    names = (status.name.lower() for status in Status)
    return {"updates": sum(counts), "statuses": dict(zip(names, counts, strict=True))}
