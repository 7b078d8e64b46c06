"""`safehold plant`."""

import sys
from typing import Annotated

import typer

from safehold_cli.options import (
    AsJson,
    ClockChoice,
    LinkName,
    Out,
    Overrides,
    ScenarioName,
    TraceFile,
)
from safehold_runtime.link.link_types import DEFAULT_LINK


def plant(
    scenario: ScenarioName,
    link: LinkName = DEFAULT_LINK,
    clock: ClockChoice = None,
    allow_remote: Annotated[
        bool,
        typer.Option(
            "--allow-remote", help="Listen beyond loopback. The link is not authenticated."
        ),
    ] = False,
    overrides: Overrides = None,
    trace: TraceFile = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Run the emulator alone, for one controller: another `safehold run`, or a board."""
    from safehold.running.recording import record_and_exit
    from safehold_plant.setup import prepare
    from safehold_plant.standalone import run_plant
    from safehold_runtime.link.link_types import parse_address
    from safehold_runtime.scenario import load_scenario

    address = parse_address(link)
    setup = prepare(load_scenario(scenario, overrides, trace))
    record_and_exit(
        setup,
        out,
        lambda folder, stop: run_plant(
            setup,
            address,
            clock,
            folder,
            stop,
            allow_remote=allow_remote,
            live=sys.stderr.isatty(),
            on_listening=lambda where: print(f"listening on {where}", file=sys.stderr, flush=True),
        ),
        as_json=as_json,
    )
