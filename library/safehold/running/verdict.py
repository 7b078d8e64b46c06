"""A run's verdict, in words and as an exit status."""

from collections.abc import Mapping

from safehold_runtime.record.summary import Summary

INTERRUPTED = 130


def headline(summary: Summary, units: Mapping[str, str]) -> tuple[str, str]:
    """The verdict in a word or two, and its grounds in a sentence."""
    least, barrier = summary["min_h"], summary["min_h_barrier"]
    grounds = "no barrier value is known"
    if least is not None:
        value = f"{least:.4g} {units.get(barrier, '')}".strip()
        grounds = f"min h = {value} ({barrier}, at {summary['min_h_time']:.6g} s)"
    if summary["ended"] == "diverged":
        return "UNSAFE", (
            f"the plant cannot be integrated past {summary['duration']:.6g} s: it blew up, became "
            f"undefined, is too stiff, or sticks at a jump such as sign(v); until then, {grounds}"
        )
    if summary["safe"] is not None:
        return "SAFE" if summary["safe"] else "UNSAFE", grounds
    if not summary["complete"]:
        return "NO VERDICT", f"the run did not finish ({summary['ended']}); until then, {grounds}"
    return "NO VIOLATION SEEN", f"{grounds} at the samples; between them nothing is known"


def exit_status(summary: Summary) -> int:
    if summary["ended"] == "link failed":
        return 3
    if summary["safe"] is False or (summary["safe"] is None and _is_unresolved(summary)):
        return 1
    return 0 if summary["complete"] else INTERRUPTED


def _is_unresolved(summary: Summary) -> bool:
    return any(breach["kind"] == "unresolved" for breach in summary["assumptions_broken"])
