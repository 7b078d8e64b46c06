"""Take a campaign from its cells to its tables and its map."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import product

from safehold.running.minima import least_of_each
from safehold.signalling import warn
from safehold.sweeping.campaign import Campaign
from safehold.sweeping.grid import NO_VIOLATION_SEEN, OUTCOMES, Findings, Tally
from safehold.sweeping.laws import with_laws
from safehold.sweeping.painter import Draw
from safehold.sweeping.pool import Execute
from safehold.sweeping.recheck import still_hold
from safehold.sweeping.result import Sweep
from safehold.sweeping.store import FORMAT, Store
from safehold.sweeping.table import as_csv, case_rows, cell_rows, tallies
from safehold.sweeping.tasks import PROVER, Case, Proof
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.model.storage.derived import builder
from safehold_runtime.record.folder import write_whole
from safehold_runtime.record.summary import PLANT_FAILED

Progress = Callable[[str, int, int], object]
"""A function that is told the stage, how much of it is done, and how much there is."""


def run_campaign(
    campaign: Campaign,
    store: Store,
    execute: Execute,
    draw: Draw | None,
    stop: Stop,
    proof_seconds: float,
    progress: Progress | None = None,
) -> Sweep:
    """Compute what the store lacks. If it has a folder, write the tables and the map there."""
    progress, folder = progress or (lambda *_: None), store.folder
    planned = campaign
    campaign = with_laws(planned, store, execute, lambda: stop.requested, progress)
    holds = still_hold(campaign, store.cases, execute, lambda: stop.requested)
    if holds is None:  # What was not checked is not reported, and the folder stays as it is.
        store = Store()
    elif not holds:
        store.set_aside(
            "has a case that comes out otherwise when it is computed again, so the controller or "
            "the plant has changed, or does not repeat itself"
        )
        campaign = with_laws(planned, store, execute, lambda: stop.requested, progress)
    missing = [number for number in range(len(campaign)) if number not in store.cases]
    cases = [Case(*campaign.case(number)) for number in missing]
    try:
        progress("cases", len(store.cases), len(campaign))
        with closing(execute(cases, lambda: stop.requested)) as results:
            for i, result in results:
                store.add_case(missing[i], result)
                progress("cases", len(store.cases), len(campaign))
    finally:
        if store.folder:
            write_whole(store.folder / "sweep.csv", as_csv(case_rows(campaign, store.cases)))
    if campaign.axes and proof_seconds and not stop.requested:
        _prove(campaign, store, execute, stop, proof_seconds, progress)

    found = tallies(campaign, store.cases, store.proofs)
    models = dict.fromkeys(cell.setup.scenario.model for cell in campaign.cells)
    names, has_proofs = ", ".join(model.name for model in models), bool(proof_seconds)
    findings = Findings(names, campaign.axes, campaign.seeds, found, has_proofs)
    if store.folder and draw:
        write_whole(store.folder / "cells.csv", as_csv(cell_rows(campaign, found)))
        write_whole(store.folder / "map.png", draw(findings))
    counts = Counter(outcome for tally in found for outcome in tally.outcomes)
    proved = [tally for tally in found if tally.proof == "proved"]
    in_order = [result for _, result in sorted(store.cases.items())]
    errors = [result["error"] for result in in_order if "error" in result]
    plant_errors = [result["note"] for result in in_order if result.get("ended") == PLANT_FAILED]
    # Other sweeps keep the five outcomes that they have always had.
    is_outside = any(cell.plant_sources for cell in campaign.cells)
    outcomes = [name for name in reversed(OUTCOMES) if is_outside or name != NO_VIOLATION_SEEN]
    troubled = [r for r in store.cases.values() if r.get("infeasible") or r.get("invalid")]
    summary = {
        "format": FORMAT,
        "cases": len(campaign),
        "resumed": len(campaign) - len(missing),
        "complete": not counts["not run"],
        "outcomes": {name.replace(" ", "_"): counts[name] for name in outcomes},
        "min_h": min((h for tally in found for h in tally.heights), default=None),
        "minima": [m._asdict() for m in least_of_each(c for t in found for c in t.minima)],
        "cases_never_ok": sum(not result.get("ok") for result in troubled),
        "cases_partly_ok": sum(bool(result.get("ok")) for result in troubled),
        "first_error": next(iter(errors + plant_errors), None),
        "plants_failed": len(plant_errors),
        "cells": len(found),
        "cells_with_broken_assumptions": sum(not tally.is_assumed for tally in found),
        "proved": len(proved),
        "proved_but_unsafe": sum(tally.outcome == "unsafe" for tally in proved),
        **{word: sum(tally.proof == word for tally in found) for word in ("refuted", "unknown")},
        "proofs_left": sum(not tally.proof for tally in found) if campaign.axes else 0,
        "searches_left": len(store.unsearched),
        "folder": folder and str(folder),
    }
    return Sweep(campaign, store.cases, findings, summary)


def _prove(
    campaign: Campaign,
    store: Store,
    execute: Execute,
    stop: Stop,
    seconds: float,
    progress: Progress,
) -> None:
    """Every proof comes first. A search for a counterexample is slow, and gets the time left."""
    builder(PROVER)  # It is then imported once here, and not once in each worker.

    order = _by_interest(campaign, tallies(campaign, store.cases, store.proofs))
    deadline, errors = time.monotonic() + seconds, dict[int, str]()

    def is_over() -> bool:
        return stop.requested or time.monotonic() > deadline

    def attempt(stage: str, cells: Sequence[int], *, may_refute: bool) -> None:
        if not cells or is_over():
            return
        each = seconds / min(len(cells), 2)
        proofs = [Proof(campaign.cells[cell], each, may_refute) for cell in cells]
        progress(stage, 0, len(cells))
        with closing(execute(proofs, is_over)) as results:
            for done, (i, result) in enumerate(results, 1):
                if "verdict" in result:
                    store.add_proof(cells[i], result["verdict"], is_searched=may_refute)
                elif "error" in result:
                    errors[cells[i]] = result["error"]
                progress(stage, done, len(cells))

    attempt("proofs", [cell for cell in order if cell not in store.proofs], may_refute=False)
    unproved = [cell for cell in order if cell in store.unsearched]
    attempt("counterexamples", unproved, may_refute=True)
    if errors:  # They are not journalled, so the next run tries them again.
        store.proofs.update(dict.fromkeys(errors, "unknown"))
        warn(f"the proof failed in {len(errors)} cells, which are unknown: {errors[min(errors)]}")


def _by_interest(campaign: Campaign, found: Sequence[Tally]) -> list[int]:
    """The cells in order: safe beside an unsafe one, where a boundary would lie; safe; the rest."""
    places = list(product(*(range(len(axis.values)) for axis in campaign.axes)))
    unsafe = {place for place, t in zip(places, found, strict=True) if t.outcome == "unsafe"}

    def rank(cell: int) -> tuple[bool, bool]:
        at = places[cell]
        beside = ((*at[:i], at[i] + step, *at[i + 1 :]) for i in range(len(at)) for step in (-1, 1))
        return at in unsafe, unsafe.isdisjoint(beside)

    return sorted(range(len(places)), key=rank)
