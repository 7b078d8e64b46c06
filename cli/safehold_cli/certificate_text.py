"""A certificate in words, and the progress of the work on it."""

import shlex
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.text import Text

from safehold.toml_text import shown
from safehold_cli.output import console
from safehold_runtime.proof.time_limit import Progress

_QUIET_S = 5.0
"""The seconds between two lines of progress, where stderr is not a terminal."""


@contextmanager
def shown_progress() -> Iterator[Progress]:
    errors, last = console(stderr=True), 0.0

    def line(stage: str, done: float) -> None:
        nonlocal last
        if not last or time.monotonic() > last + _QUIET_S:
            last = time.monotonic()
            errors.print(f"working on {stage}" + f": {done:.0%}" * (done > 0))

    if not errors.is_terminal:
        yield line
        return
    with errors.status("") as status:
        yield lambda stage, done: status.update(Text(f"Working on {stage}: {done:.0%}"))


def show_certificate(
    result: Mapping[str, Any], units: Mapping[str, str], command: list[str], out: Console
) -> None:
    """`command` has the words that asked for this proof, to which each remedy adds its own."""
    verdict = result["verdict"]
    colour = {"proved": "green", "refuted": "red", "unknown": "yellow"}[verdict]
    scope = {
        "always": "for all time: ",
        "region": f"only while in the region, which it may leave by {', '.join(result['exits'])}: ",
        None: "",
    }[result["scope"]]
    out.print(Text.assemble((verdict.upper(), f"bold {colour}"), f"  {scope}{result['reason']}"))
    remedies = [("try", _with_changes(command, changes)) for changes in result["remedies"]]
    for label, text in [*remedies, *_details(result, units)]:
        out.print(Text.assemble((f"  {label:<9}", "yellow" if label == "note" else "dim"), text))


def _with_changes(command: list[str], changes: Mapping[str, Any]) -> str:
    sets = (("--set", f"{key}={shown(value)}") for key, value in changes.items())
    return shlex.join([*command, *(word for pair in sets for word in pair)])


def _details(r: Mapping[str, Any], units: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    def states(box: Mapping[str, Any]) -> str:
        spans = ((name, f"{lo:.6g}", f"{hi:.6g}") for name, (lo, hi) in box.items())
        texts = (f"{x} {lo}{f' to {hi}' * (hi != lo)} {units.get(x, '')}" for x, lo, hi in spans)
        return ", ".join(map(str.strip, texts))

    epsilon = f", epsilon {r['epsilon']:g}" if r["mode"] == "adjusted" else ""
    alpha = f", alpha {r['alpha']:g}" if r["mode"] != "backup" else ""  # That proof is of any.
    how = f"{r['mode']}, {r['sampling']} at {r['rate']:g} Hz{alpha}{epsilon}"
    yield "filter", f"{r['model']}, {how}"
    if found := r["counterexample"]:
        yield "start", states({name: (x, x) for name, x in found["start"].items()})
        yield "see it", f"safehold simulate {shlex.quote(found['scenario'])}"
    elif r["box"]:
        yield "stopped", f"at {states(r['box'])}"
    if r["min_rate_hz"]:
        yield "rate", f"the slowest proved is {r['min_rate_hz']:g} Hz"
    if r["max_epsilon"]:
        yield "epsilon", f"the largest proved at this rate is {r['max_epsilon']:g}"
    if r["violation_bound"]:
        yield (
            "bound",
            f"at this rate each barrier stays above -{r['violation_bound']:g} of its unit",
        )
    if r["paper_period_s"]:
        period = r["paper_period_s"]
        yield "paper", f"its Theorem 3 asks for a period of {period:.3g} s, or {1 / period:.3g} Hz"
    for i, assumption in enumerate(r["assumptions"]):
        yield "" if i else "assumes", assumption
    for note in r["notes"]:
        yield "note", note
    if not r["complete"]:
        yield "note", "the time limit cut a search short; raise --time-limit"
    yield "record", r["folder"]
