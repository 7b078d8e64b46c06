"""Take a campaign from its cells to its tables and its map."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from safehold.sweeping.campaign import Campaign
from safehold.sweeping.grid import OUTCOMES, Findings, Tally
from safehold.sweeping.painter import Draw
from safehold.sweeping.pool import Halt, Results
from safehold.sweeping.store import FORMAT, Store
from safehold.sweeping.table import case_table, cell_table, tallies
from safehold.sweeping.tasks import Case, Proof, Task
from safehold_cli.output import console
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.record.folder import write_whole

Execute = Callable[[Sequence[Task], Halt], Results]


def run_campaign(
    campaign: Campaign, store: Store, execute: Execute, draw: Draw, stop: Stop, proof_seconds: float
) -> dict[str, Any]:
    """Compute what the store lacks, write the results, and return their summary."""
    missing = [number for number in range(len(campaign)) if number not in store.cases]
    cases = [Case(*campaign.case(number)) for number in missing]
    try:
        with _progress("cases", len(campaign), len(store.cases)) as advance:
            for i, result in execute(cases, lambda: stop.requested):
                store.add_case(missing[i], result)
                advance()
    finally:
        write_whole(store.folder / "sweep.csv", case_table(campaign, store.cases))
    if campaign.axes and proof_seconds and not stop.requested:
        _prove(campaign, store, execute, stop, proof_seconds)

    found = tallies(campaign, store.cases, store.proofs)
    write_whole(store.folder / "cells.csv", cell_table(campaign, found))
    write_whole(store.folder / "map.png", draw(_findings(campaign, found)))
    counts = Counter(outcome for tally in found for outcome in tally.outcomes)
    proved = [tally for tally in found if tally.proof == "proved"]
    errors = (result["error"] for _, result in sorted(store.cases.items()) if "error" in result)
    return {
        "format": FORMAT,
        "cases": len(campaign),
        "resumed": len(campaign) - len(missing),
        "complete": not counts["not run"],
        "outcomes": {name.replace(" ", "_"): counts[name] for name in reversed(OUTCOMES)},
        "min_h": min((h for tally in found for h in tally.heights), default=None),
        "first_error": next(errors, None),
        "cells": len(found),
        "cells_with_broken_assumptions": sum(not tally.is_assumed for tally in found),
        "proved": len(proved),
        "proved_but_unsafe": sum(tally.outcome == "unsafe" for tally in proved),
        "proofs_left": sum(not tally.proof for tally in found) if campaign.axes else 0,
        "folder": str(store.folder),
    }


def _findings(campaign: Campaign, found: Sequence[Tally]) -> Findings:
    models = dict.fromkeys(cell.setup.scenario.model for cell in campaign.cells)
    units = {model.units.get(name) for model in models for name in model.barriers}
    names = ", ".join(model.name for model in models)
    unit = units.pop() if len(units) == 1 else None
    return Findings(names, unit, campaign.axes, campaign.seeds, found)


def _prove(campaign: Campaign, store: Store, execute: Execute, stop: Stop, seconds: float) -> None:
    import safehold_runtime.proof  # noqa: F401 - once here, not once in each worker

    found = tallies(campaign, store.cases, store.proofs)
    cells = [cell for cell in _by_interest(campaign, found) if cell not in store.proofs]
    proofs = [Proof(campaign.cells[cell], seconds / min(len(cells), 2)) for cell in cells]
    deadline = time.monotonic() + seconds
    with _progress("proofs", len(found), len(store.proofs)) as advance:
        for i, result in execute(proofs, lambda: stop.requested or time.monotonic() > deadline):
            if "verdict" in result:
                store.add_proof(cells[i], result["verdict"])
            advance()


def _by_interest(campaign: Campaign, found: Sequence[Tally]) -> list[int]:
    """Safe cells beside an unsafe one, where a boundary would lie; other safe cells; the rest."""
    places = list(product(*(range(len(axis.values)) for axis in campaign.axes)))
    unsafe = {place for place, t in zip(places, found, strict=True) if t.outcome == "unsafe"}

    def rank(cell: int) -> tuple[bool, bool]:
        at = places[cell]
        beside = ((*at[:i], at[i] + step, *at[i + 1 :]) for i in range(len(at)) for step in (-1, 1))
        return at in unsafe, unsafe.isdisjoint(beside)

    return sorted(range(len(places)), key=rank)


@contextmanager
def _progress(label: str, total: int, done: int) -> Iterator[Callable[[], None]]:
    """A bar on a terminal. It has no thread of its own, because workers are forked meanwhile."""
    screen, drawn_at = console(stderr=True), 0.0
    columns = label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bar = Progress(
        *columns,
        console=screen,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not screen.is_terminal,
    )
    task = bar.add_task(label, total=total, completed=done)

    def advance() -> None:
        nonlocal drawn_at, done
        done += 1
        if (now := time.monotonic()) - drawn_at > 0.1:
            bar.update(task, completed=done, refresh=True)
            drawn_at = now

    if bar.disable:
        yield advance
    else:
        with bar:
            yield advance
