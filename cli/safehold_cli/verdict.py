"""A run's summary in words that a person takes in at a glance."""

import sys
from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.text import Text

from safehold.results import Run
from safehold.running.minima import each_in_words, minima_of
from safehold.running.verdict import exit_status, headline
from safehold_cli.output import console, print_json
from safehold_runtime.record.summary import FILTER_REVISION, Summary

_MOST_BREACHES = 6
_MOST_BARRIERS = 4


def show_run(run: Run, *, as_json: bool) -> int:
    """Say how the run went, and return the command's exit status."""
    show_summary(run.summary, run.units, console(stderr=as_json))
    if "error" in run.summary:
        print(f"error: {run.summary['error']}", file=sys.stderr)
    if as_json:
        print_json(run.summary)
    return exit_status(run.summary)


def show_summary(summary: Summary, units: Mapping[str, str], console: Console) -> None:
    word, grounds = headline(summary, units)
    colour = {True: "green", False: "red", None: "yellow"}[summary["safe"]]
    console.print(Text.assemble((word, f"bold {colour}"), f"  {grounds}"))
    for label, text in _details(summary, units):
        console.print(
            Text.assemble((f"  {label:<9}", "yellow" if label == "broken" else "dim"), text)
        )


def _details(summary: Summary, units: Mapping[str, str]) -> list[tuple[str, str]]:
    s, minima = summary, minima_of(summary, units)
    how = f"{s['mode']}, {s['sampling']} at {s['rate']:g} Hz, {s['duration']:.6g} s"
    how += f", {s['clock']}" if s["clock"] else ""
    code = f"; {s['backend']} back end, {s['solver']}" if s["backend"] else ""
    ends = {"loop": "loop", "plant_loop": "plant"}
    code += "".join(f", {s[key]} {end}" for key, end in ends.items() if s.get(key))
    state = (
        f"{name} {x:.5g} {units.get(name, '')}".strip() for name, x in s["final_state"].items()
    )
    lines = [
        ("minima", ", ".join(each_in_words(minima, _MOST_BARRIERS)) * (len(minima) > 1)),
        ("run", f"{s['model']}, {how}{code}"),
        ("inputs", f"{s['updates']} updates on {s['samples']} samples: {_counts(s['statuses'])}"),
        ("final", ", ".join(state)),
    ]
    timings = [
        f"{name.removesuffix('_us').replace('_', ' ')} {figures['p99']:.3g}"
        if figures["p99"] < 1000
        else f"{name.removesuffix('_us').replace('_', ' ')} {figures['p99']:.0f}"
        for name, figures in s["timing"].items()
        if figures
    ]
    lines.append(("p99, us", ", ".join(timings)))
    if s["clock"] == "realtime" and "scheduling" in s:
        is_fifo = s["scheduling"]["policy"] == "fifo"
        policy = "FIFO priority" if is_fifo else "ordinary priority (FIFO was not permitted)"
        policy += "" if s["scheduling"].get("core") is None else f", core {s['scheduling']['core']}"
        lines.append(("ticks", f"{s['deadline_misses']} deadlines missed; {policy}"))
    trouble = {key: value for key, value in s["link"].items() if key not in ("address", "frames")}
    lines += [("link", _counts(trouble)), ("faults", _counts(s["faults"]))]
    lines.append(("board", _board(s["board"]) if s.get("board") else ""))
    breaches = s["assumptions_broken"]
    for breach in breaches[:_MOST_BREACHES]:
        again = f" ({breach['count']} times, until {breach['until']:.4g} s)" * (breach["count"] > 1)
        lines.append(("broken", f"at {breach['when']:.4g} s, {breach['what']}{again}"))
    if len(breaches) > _MOST_BREACHES:
        lines.append(("broken", f"{len(breaches) - _MOST_BREACHES} more: see summary.json"))
    lines += [("try", _hint(s)), ("record", s.get("folder") or "")]
    return [(label, text) for label, text in lines if text]


def _hint(summary: Summary) -> str:
    """What to try if `hold` ran out of inputs, and so was unsafe or mostly infeasible."""
    infeasible = summary["statuses"].get("infeasible", 0)
    has_failed = summary["safe"] is False or 2 * infeasible > summary["updates"]
    if not (summary["mode"] == "hold" and infeasible and has_failed):
        return ""
    sampling = " --set sampling.kind=periodic" * (summary["sampling"] != "periodic")
    return f"--set filter.mode=backup{sampling}, which plans beyond one hold, within the limits"


def _board(board: Mapping[str, Any]) -> str:
    facts = [f"last reset: {board['reset_cause']}"]
    if board["filter_revision"]:
        facts.append(f"filters in mode {board.get('mode') or 'unknown'}")
    facts += [f"crashes in a row: {board['crashes']}"] * bool(board["crashes"])
    if response_us := board["longest_response_us"]:
        facts.append(f"answered each sample within {response_us / 1e3:.3g} ms")
    if (revision := board["filter_revision"]) not in (None, FILTER_REVISION):
        facts.append(f"its filter is revision {revision}, and this one {FILTER_REVISION}")
    return "; ".join(facts)


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items() if count)
