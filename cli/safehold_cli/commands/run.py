"""`safehold run`."""

import sys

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


def run(
    scenario: ScenarioName,
    link: LinkName = DEFAULT_LINK,
    clock: ClockChoice = None,
    overrides: Overrides = None,
    trace: TraceFile = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Run the control loop against the emulator in a second process, or against a board."""
    from safehold.running.closed_loop import run_loop
    from safehold.running.recording import record_and_exit
    from safehold_plant.setup import prepare
    from safehold_runtime.link.link_types import parse_address
    from safehold_runtime.scenario import load_scenario

    address = parse_address(link)
    setup = prepare(load_scenario(scenario, overrides, trace))
    record_and_exit(
        setup,
        out,
        lambda folder, stop: run_loop(
            setup, address, clock, folder, stop, live=sys.stderr.isatty()
        )[0],
        as_json=as_json,
    )
