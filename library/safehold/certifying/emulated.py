"""What `certify` adds to the proof: a folder, progress, a check by the emulator, and words."""

import shlex
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from threading import Timer
from typing import Any

import msgspec
from rich.console import Console
from rich.text import Text

from safehold_cli.output import console
from safehold_plant.setup import Setup, prepare
from safehold_plant.simulation import simulate
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.proof import Certificate, certify
from safehold_runtime.proof.certificate import FILE, write
from safehold_runtime.proof.premises import start_of
from safehold_runtime.proof.search import Progress
from safehold_runtime.record.folder import create_folder
from safehold_runtime.record.summary import Summary
from safehold_runtime.scenario import Scenario

_QUIET_S = 5.0
"""Between two lines of progress, where stderr is not a terminal."""


def certify_into(out: Path | None, scenario: Scenario, time_limit: float) -> dict[str, Any]:
    """Certify `scenario` in a new folder, and return what certificate.json holds."""
    # A proof needs no start, so a scenario without one is not an error here.
    setup = prepare(scenario) if scenario.keys.trace.file or start_of(scenario) else None
    is_ours = not (out and out.exists())
    folder = create_folder(out, scenario.model.name, FILE)
    try:
        with _progress() as progress:
            subject = _with_points(setup) if setup else scenario
            certificate = certify(subject, time_limit=0.9 * time_limit, progress=progress)
            progress("a run of the emulator", 0.0)
            certificate, notes = _emulated(certificate, setup, 0.1 * time_limit)
    except BaseException:
        (folder / FILE).unlink()
        if is_ours:
            folder.rmdir()
        raise
    if setup:
        setup.save(folder)
    return write(certificate, folder, {"notes": notes})


def _with_points(setup: Setup) -> Scenario:
    """The scenario with its trace file read into it, so that the slopes can be checked."""
    if not (trace := setup.trace):
        return setup.scenario
    points = list(zip(trace.times.tolist(), trace.values.tolist(), strict=True))
    spec = msgspec.structs.replace(setup.scenario.keys.trace, file=None, points=points)
    return setup.scenario.with_keys(trace=spec)


def _emulated(
    certificate: Certificate, setup: Setup | None, seconds: float
) -> tuple[Certificate, list[str]]:
    """No verdict stands that the emulator contradicts."""
    if found := certificate._counterexample:
        run = _run(prepare(found.scenario), max(seconds, 10.0))
        if run["safe"] is not False or any(
            b["kind"] != "region" for b in run["assumptions_broken"]
        ):
            reason = "no proof was found, and the emulator did not confirm a suspected violation"
            return replace(certificate, verdict="unknown", reason=reason, _counterexample=None), []
    if not (certificate and setup):
        return certificate, []
    run = _run(setup, seconds)
    notes = [
        f"in the scenario's own run, at {breach['when']:.4g} s, {breach['what']}; "
        "the proof says nothing from then on"
        for breach in run["assumptions_broken"][:1]
    ]
    if run["safe"] is False:
        reason = "the proof holds within its assumptions, but the scenario's own run is unsafe"
        withdrawn = dict.fromkeys(["min_rate_hz", "max_epsilon", "violation_bound"])
        certificate = replace(certificate, verdict="unknown", reason=reason, **withdrawn)  # type: ignore[arg-type]
    return certificate, notes


def _run(setup: Setup, seconds: float) -> Summary:
    stop = Stop()
    timer = Timer(min(seconds, 1e6), setattr, (stop, "requested", True))
    timer.start()
    try:
        return simulate(setup, stop=stop)
    finally:
        timer.cancel()


@contextmanager
def _progress() -> Iterator[Progress]:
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


def show_certificate(result: Mapping[str, Any], units: Mapping[str, str], out: Console) -> None:
    verdict = result["verdict"]
    colour = {"proved": "green", "refuted": "red", "unknown": "yellow"}[verdict]
    out.print(Text.assemble((verdict.upper(), f"bold {colour}"), f"  {result['reason']}"))
    for label, text in _details(result, units):
        out.print(Text.assemble((f"  {label:<9}", "yellow" if label == "note" else "dim"), text))


def _details(r: Mapping[str, Any], units: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    def states(box: Mapping[str, Any]) -> str:
        spans = ((name, f"{lo:.6g}", f"{hi:.6g}") for name, (lo, hi) in box.items())
        texts = (f"{x} {lo}{f' to {hi}' * (hi != lo)} {units.get(x, '')}" for x, lo, hi in spans)
        return ", ".join(map(str.strip, texts))

    epsilon = f", epsilon {r['epsilon']:g}" if r["mode"] == "adjusted" else ""
    how = f"{r['mode']}, {r['sampling']} at {r['rate']:g} Hz, alpha {r['alpha']:g}{epsilon}"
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
        yield "bound", f"at this rate h is proved to stay above -{r['violation_bound']:g}"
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
