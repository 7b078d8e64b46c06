"""The `safehold` command: its subcommands, and the exit status that each failure gets."""

import sys
import warnings
from typing import Annotated, NoReturn

import typer

from safehold_cli.commands.bench import bench
from safehold_cli.commands.certify import certify
from safehold_cli.commands.firmware import firmware
from safehold_cli.commands.init import init
from safehold_cli.commands.models import models
from safehold_cli.commands.paper import paper
from safehold_cli.commands.plant import plant
from safehold_cli.commands.replay import replay
from safehold_cli.commands.report import report
from safehold_cli.commands.run import run
from safehold_cli.commands.simulate import simulate
from safehold_cli.commands.sweep import sweep
from safehold_cli.commands.trace import trace
from safehold_cli.output import print_json_failure, reserve_stdout
from safehold_runtime import __version__
from safehold_runtime.errors import InputError, LinkError

app = typer.Typer(
    help="Control barrier function filters that stay safe between samples.",
    epilog="Exit status: 0 safe, proved or within budget; 1 not so; 2 bad input; "
    "3 the link or plant failed.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"safehold {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


app.command()(init)
app.command()(models)
app.command()(run)
app.command()(plant)
app.command()(simulate)
app.command()(certify)
app.command()(bench)
app.command()(sweep)
app.command()(report)
app.command()(paper)
app.command()(replay)
app.command()(trace)
app.add_typer(firmware, name="firmware")


def _fail(message: str, status: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    print_json_failure(message, status)
    sys.exit(status)


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    if "--json" in sys.argv:
        reserve_stdout()
    try:
        app(prog_name="safehold")
    except SystemExit as stop:  # Typer has dealt with a usage error or with Ctrl-C.
        if isinstance(stop.code, int) and stop.code:
            usage = getattr(stop.__context__, "format_message", None)
            print_json_failure(usage() if usage else "interrupted", stop.code)
        raise
    except InputError as error:
        _fail(str(error), 2)
    except LinkError as error:
        _fail(str(error), 3)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
