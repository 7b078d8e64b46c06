"""`safehold replay`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from safehold_cli.options import AsJson, RunCode
from safehold_cli.output import console, print_json


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    tolerance: Annotated[
        float,
        typer.Option(
            min=0.0, help="How far an input may differ, as a board's will. Default: none."
        ),
    ] = 0.0,
    run_code: RunCode = False,
    as_json: AsJson = False,
) -> None:
    """Compute every command again from the recorded states, and report the first difference."""
    from safehold_runtime.record import replay as replaying
    from safehold_runtime.record.reading import open_run

    run = open_run(folder, run_code=run_code)
    result = replaying.replay(run, run_code=run_code, tolerance=tolerance)
    say, found = console(stderr=as_json).print, result.difference
    if found:
        say(
            f"DIFFERENT  samples.csv, line {found.line} (t = {found.t:.9g} s): {found.column} is "
            f"recorded as {found.recorded!r}, and computes as {found.computed!r}"
        )
    else:
        how = f"to within {result.largest_error:.3g}" if result.largest_error else "bit for bit"
        say(f"MATCH  {result.samples} samples agree {how} on the {result.backend} back end")
    if run.summary["backend"] not in (None, result.backend):
        say(f"The run used the {run.summary['backend']} back end, which may round differently.")
    if run.scenario.keys.controller and not run_code:
        say("The controller's recorded output was taken as given; --run-code calls it again.")
    if not run.summary["complete"]:
        say(f"The run did not finish ({run.summary['ended']}).")
    if as_json:
        print_json({"match": not found, "complete": run.summary["complete"], **asdict(result)})
    raise typer.Exit(1 if found else 0)
