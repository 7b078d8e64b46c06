"""Assemble report.html. It has no script, and its pictures are inside it."""

import math
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from safehold.reporting.backup import BackupActivity
from safehold.reporting.drawing import colour
from safehold.reporting.view import TIMINGS, View
from safehold.running.minima import each_in_words, minima_of
from safehold.running.verdict import headline
from safehold.toml_text import shown
from safehold_runtime import __version__

_MOST_BARRIERS = 12


def make_page(views: Sequence[View], pictures: Mapping[str, bytes]) -> str:
    """`pictures` are SVG files, by the figure's name."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = files(__package__).joinpath("page.html.j2").read_text("utf-8")
    settings = _rows([dict(_flat(view.run.scenario.table())) for view in views])
    return environment.from_string(template).render(
        runs=[_run(view, i) for i, view in enumerate(views)],
        facts=_rows([_facts(view) for view in views]),
        settings=settings,
        differences=[(key, values) for key, values in settings if len(set(values)) > 1],
        pictures={name: b64encode(_compact(svg)).decode() for name, svg in pictures.items()},
        has_tubes=len(views) == 1 and views[0].backup and views[0].backup.tubes,
        version=__version__,
    )


def _compact(svg: bytes) -> bytes:
    """The SVG without Matplotlib's indents, and with outlines to a tenth of a point."""

    def rounded(outline: re.Match[bytes]) -> bytes:
        text = re.sub(rb"-?\d+\.\d+", lambda x: b"%.1f" % float(x[0]), outline[0])
        return re.sub(rb"\s*([MLQCz])\s*", rb"\1", text)

    return re.sub(rb">\s+<", b"><", re.sub(rb'<path d="[^"]*"', rounded, svg))


def _run(view: View, index: int) -> dict[str, Any]:
    summary = view.summary
    word, grounds = headline(summary, view.units)
    return {
        "label": view.label,
        "colour": colour(index),
        "word": word,
        "grounds": grounds,
        "tone": {True: "safe", False: "unsafe", None: "open"}[summary["safe"]],
        "cautions": _cautions(view),
        "breaches": summary["assumptions_broken"],
        "timings": _timings(view),
    }


def _cautions(view: View) -> list[str]:
    summary, cautions = view.summary, []
    if not view.states:
        cautions.append("This run kept no rows, so there is nothing of it to draw.")
    elif not view.is_true:
        cautions.append(
            "The curves are the controller's samples: there is no true trajectory here."
        )
    elif not view.has_motion:
        cautions.append(
            "The curves join the states that the plant gave. Between them, none is known."
        )
    if count := len(summary["assumptions_broken"]):
        cautions.append(f"Broken assumptions: {count}. No guarantee covers this run; see below.")
    for status in ("infeasible", "invalid"):
        if count := summary["statuses"].get(status):
            cautions.append(f"The filter's status was {status} for {count} inputs.")
    if len(times := view.run.changes["t"]):
        cautions.append(
            f"The filter was configured anew during the run, first at {times[0]:.6g} s. The "
            "barriers follow each change. The unsafe set and the limits are drawn as they were at "
            "the closest approach, and the settings are listed as they were at the start."
        )
    if view.backup and view.backup.caution:
        cautions.append(view.backup.caution)
    errors = [*summary["record_errors"], *filter(None, [summary.get("error")])]
    return cautions + [f"Error: {error}" for error in errors]


def _facts(view: View) -> dict[str, str]:
    s = view.summary

    def counts(table: Mapping[str, Any]) -> str:
        pairs = ((n, name) for name, n in table.items() if isinstance(n, int) and n)
        return ", ".join(f"{n} {name.replace('_', ' ')}" for n, name in pairs)

    final = (
        f"{name} {math.nan if x is None else x:.5g} {view.units.get(name, '')}".strip()
        for name, x in s["final_state"].items()
    )
    facts = {
        "least values": "\n".join(each_in_words(minima_of(s, view.units), _MOST_BARRIERS)),
        "model": s["model"],
        "filter": s["mode"] + (f" ({s['backend']}, {s['solver']})" if s["backend"] else ""),
        "sampling": f"{s['sampling']} at {s['rate']:g} Hz",
        "run": ", ".join(filter(None, [f"{s['duration']:.6g} s", s["clock"], s["ended"]])),
        "inputs": f"{s['updates']} updates on {s['samples']} samples: {counts(s['statuses'])}",
        "backup": _backup_facts(view.backup) if view.backup and view.backup.samples else "",
        "law in charge": _laws_in_charge(view.backup) if view.backup else "",
        "deadlines missed": str(s["deadline_misses"]) if s["clock"] == "realtime" else "",
        "link": counts(s["link"]),
        "faults": counts(s["faults"]),
        "final state": ", ".join(final),
    }
    return {label: text for label, text in facts.items() if text}


def _backup_facts(backup: BackupActivity) -> str:
    causes = ", ".join(f"{name} {count}" for name, count in backup.held_back_by.most_common(8))
    return (
        f"of {'the first ' * bool(backup.trouble)}{backup.samples} samples, it took over on "
        f"{backup.takeovers.samples}, and the input was held back on {backup.held_back.samples}"
    ) + f" ({causes})" * bool(causes)


def _laws_in_charge(backup: BackupActivity) -> str:
    return ", ".join(f"law {k} on {count} samples" for k, count in sorted(backup.in_charge.items()))


def _timings(view: View) -> list[dict[str, Any]]:
    rows = []
    for name, label in {**TIMINGS, "end_to_end_us": "end to end"}.items():
        if figures := view.summary["timing"].get(name):
            budget = getattr(view.run.scenario.keys.budget, name)
            values = [*(figures[key] for key in ("p50", "p99", "p999", "max")), budget]
            cells = ["" if x is None else f"{x:.3g}" if x < 100 else f"{x:,.0f}" for x in values]
            is_met = None if budget is None else figures["p99"] <= budget
            rows.append({"label": label, "cells": cells, "is_met": is_met})
    return rows


def _flat(table: Mapping[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    pairs = []
    for key, value in table.items():
        if isinstance(value, dict):
            pairs += _flat(value, f"{prefix}{key}.")
        elif value != []:
            is_path = key in ("model", "controller", "file")
            text = shown(value).rpartition("/")[2] if is_path else shown(value)
            pairs.append((prefix + key, text if len(text) <= 400 else f"{text[:400]}…"))
    return pairs


def _rows(columns: Sequence[Mapping[str, str]]) -> list[tuple[str, list[str]]]:
    keys = dict.fromkeys(key for column in columns for key in column)
    return [(key, [column.get(key, "") for column in columns]) for key in keys]
