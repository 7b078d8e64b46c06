"""`safehold simulate`."""

from typing import Annotated

import typer

from safehold_cli.options import AsJson, Out, Overrides, ScenarioName, TraceFile


def simulate(
    scenario: ScenarioName,
    overrides: Overrides = None,
    trace: TraceFile = None,
    out: Out = None,
    no_record: Annotated[
        bool,
        typer.Option("--no-record", help="Write no per-sample files; without --out, none at all."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Run the filter and the plant in one process, as fast as possible."""
    from safehold.running.recording import record_and_exit
    from safehold_plant import simulation
    from safehold_plant.setup import prepare
    from safehold_runtime.scenario import load_scenario

    setup = prepare(load_scenario(scenario, overrides, trace))
    record_and_exit(
        setup,
        out,
        lambda folder, stop: simulation.simulate(setup, None if no_record else folder, stop),
        as_json=as_json,
        keep=out is not None or not no_record,
    )
