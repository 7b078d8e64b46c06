"""`safehold certify`."""

from typing import Annotated

import typer

import safehold
from safehold.arguments import Folder, Typed
from safehold_cli.options import AsJson, Out, Overrides, ScenarioName, TraceFile
from safehold_cli.output import console, print_json

_TIME_LIMIT = 60.0


def certify(
    scenario: ScenarioName,
    overrides: Overrides = None,
    trace: TraceFile = None,
    out: Out = None,
    time_limit: Annotated[
        float,
        typer.Option(
            "--time-limit",
            metavar="SECONDS",
            help="Give up after this long, with the verdict UNKNOWN.",
        ),
    ] = _TIME_LIMIT,
    no_advice: Annotated[
        bool,
        typer.Option("--no-advice", help="If the proof fails, look for no change that gives one."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Prove safety between samples, or find a start that fails.

    The verdict is PROVED, REFUTED with a scenario that shows it, or UNKNOWN. If the proof fails,
    other settings are tried, and each that is proved is printed as a command.
    """
    from safehold_cli.certificate_text import show_certificate, shown_progress
    from safehold_runtime.cbf.settings import require_number

    require_number("--time-limit", time_limit)
    with shown_progress() as progress:
        certificate = safehold.certify(
            scenario,
            Typed(overrides or ()),
            out=out or Folder.UNDER_RUNS,
            trace=trace,
            time_limit=time_limit,
            progress=progress,
            advice=not no_advice,
        )
    result = certificate.to_dict()
    command = ["safehold", "certify", scenario]
    command += [word for change in overrides or () for word in ("--set", change)]
    command += ["--trace", str(trace)] if trace else []
    command += ["--time-limit", f"{time_limit:g}"] if time_limit != _TIME_LIMIT else []
    show_certificate(result, certificate._scenario.model.units, command, console(stderr=as_json))
    if as_json:
        print_json(result)
    raise typer.Exit(result["verdict"] != "proved")
