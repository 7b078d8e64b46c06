"""`safehold bench`."""

import shutil
import sys
from contextlib import suppress
from typing import Annotated

import typer

from safehold_cli.options import AsJson, LinkName, Out, Overrides, ScenarioName, TraceFile
from safehold_cli.output import console, print_json
from safehold_runtime.errors import InputError
from safehold_runtime.link.link_types import DEFAULT_LINK


def bench(
    scenario: ScenarioName,
    link: LinkName = DEFAULT_LINK,
    overrides: Overrides = None,
    trace: TraceFile = None,
    seconds: Annotated[
        float,
        typer.Option(metavar="S", help="About how long to measure for. Start-ups come on top."),
    ] = 10.0,
    no_rates: Annotated[
        bool,
        typer.Option("--no-rates", help="Skip the highest rate held and the slowest rate proved."),
    ] = False,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Time each stage of the control loop, and hold it against the scenario's budget.

    A link that names a plant or a board drives it, with the scenario's own filter and rate.
    """
    from safehold.benchmarking.measure import measure
    from safehold.benchmarking.words import show_result
    from safehold_plant.setup import prepare
    from safehold_runtime.link.link_types import parse_address
    from safehold_runtime.record.folder import create_folder, save_json, write_whole
    from safehold_runtime.scenario import load_scenario

    if not 0.1 <= seconds <= 100_000:
        raise InputError(f"--seconds {seconds:g}: expected 0.1 to 100000")
    address = parse_address(link)
    setup = prepare(load_scenario(scenario, overrides, trace))
    is_ours = not (out and out.exists())
    folder = create_folder(out, f"bench-{setup.scenario.model.name}", "bench.json")
    try:
        (folder / "run").mkdir()
        if sys.stderr.isatty():
            print(f"measuring for about {seconds:g} s", file=sys.stderr)
        result, histograms = measure(
            setup, address, folder / "run", seconds, with_rates=not no_rates
        )
    except BaseException:
        # The record of a run that began is kept. Nothing else stays in the way of the next try.
        with suppress(OSError):
            (folder / "bench.json").unlink()
            if not (folder / "run" / "samples.csv").exists():
                shutil.rmtree(folder / "run")
            if is_ours:
                folder.rmdir()
        raise

    from safehold.benchmarking.picture import draw_histogram

    result["folder"] = str(folder)
    try:
        save_json(folder / "bench.json", result)
        write_whole(folder / "latency.png", draw_histogram(result, histograms))
    except OSError as error:
        result["record_errors"].append(f"{error.filename} is not written: {error.strerror}")
    show_result(result, console(stderr=as_json))
    if as_json:
        print_json(result)
    raise typer.Exit(0 if result["within_budget"] else 1)
