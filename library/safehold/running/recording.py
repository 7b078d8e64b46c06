"""What `run`, `plant` and `simulate` share: the run folder's life."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import typer

from safehold.running.verdict import exit_status
from safehold_cli.output import as_text, console, print_json
from safehold_cli.verdict import show_summary
from safehold_plant.setup import Setup
from safehold_runtime.errors import SafeholdError
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.record.folder import create_folder, save_summary, save_unfinished
from safehold_runtime.record.summary import Summary


def record_and_exit(
    setup: Setup,
    out: Path | None,
    action: Callable[[Path | None, Stop], Summary],
    *,
    as_json: bool,
    keep: bool = True,
) -> NoReturn:
    """Do `action` in a new run folder, or without `keep` in none, and say how it went."""
    with Stop().on_signals() as stop:
        is_ours = not (out and out.exists())
        folder = create_folder(out, setup.scenario.model.name) if keep else None
        try:
            if folder:
                setup.save(folder)
            save_unfinished(folder, setup.scenario, {})
            summary = action(folder, stop)
        except (SafeholdError, OSError, KeyboardInterrupt):
            if folder and not _has_rows(folder):
                _clear(folder, remove=is_ours)
            raise
        summary["folder"] = folder and as_text(folder)
        try:
            if folder:
                save_summary(folder, summary)
        except OSError as error:
            summary["record_errors"].append(f"summary.json is not written: {error.strerror}")
    show_summary(summary, setup.scenario.model.units, console(stderr=as_json))
    if summary["complete"] and summary["duration"] < setup.duration * 0.99:
        ran = f"{summary['duration']:.6g} s of this scenario's {setup.duration:g} s"
        print(f"warning: the other end's run was shorter; the verdict is on {ran}", file=sys.stderr)
    for problem in summary["record_errors"]:
        print(f"warning: {problem}", file=sys.stderr)
    if "error" in summary:
        print(f"error: {summary['error']}", file=sys.stderr)
    if as_json:
        print_json(summary)
    raise typer.Exit(exit_status(summary))


def _has_rows(folder: Path) -> bool:
    for path in (folder / "plant.csv", folder / "samples.csv"):
        if path.is_file():
            with path.open("rb") as file:
                if file.readline() and file.readline():
                    return True
    return False


def _clear(folder: Path, *, remove: bool) -> None:
    """A run that never began leaves nothing in the way of the next try. The folder was empty."""
    for name in (
        "scenario.toml",
        "summary.json",
        "model.json",
        "plant_model.json",
        "trace.csv",
        "plant.csv",
        "samples.csv",
    ):
        (folder / name).unlink(missing_ok=True)
    if remove and not any(folder.iterdir()):
        folder.rmdir()
