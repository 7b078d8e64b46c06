"""`safehold trace`: show how a recorded speed is understood before a run depends on it."""

from pathlib import Path
from typing import Annotated

import typer

from safehold_cli.options import AsJson
from safehold_cli.output import console, print_json
from safehold_runtime.errors import InputError


def trace(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, TSV, spaced text or an .xlsx workbook.")
    ],
    time_column: Annotated[
        str | None, typer.Option(metavar="C", help="The time column: its name, or number from 1.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="C", help="The speed column: its name, or number from 1.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="U", help="The speed's unit, such as m/s, km/h or mph.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Keep the rows of one series; sheet=NAME picks a sheet. May be repeated.",
        ),
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="U", help="The time's unit, such as s, ms or days.")
    ] = None,
    state: Annotated[
        str, typer.Option(metavar="NAME", help="The traced state: a column of this name is in SI.")
    ] = "v_lead",
    signed: Annotated[bool, typer.Option("--signed", help="Allow values below zero.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show how a recorded speed is read from a file."""
    from safehold_plant.traces.reader import parse_where, read_trace

    conditions: dict[str, str] = {}
    for condition in where or []:
        for name, value in parse_where(condition).items():
            if conditions.setdefault(name, value) != value:
                raise InputError(f"--where gives {name!r} two values; a trace is one series")
    read = read_trace(
        file,
        time_column=time_column,
        column=column,
        unit=unit,
        where=conditions,
        state=state,
        time_unit=time_unit,
        signed=signed,
    )
    lowest = float(read.values.min())
    out = console(stderr=as_json)
    out.print(f"layout    {read.layout}")
    out.print(f"time      column {read.time_column!r}, in {read.time_unit}")
    out.print(f"speed     column {read.column!r}, in {read.unit}")
    out.print(f"points    {read.times.size}")
    out.print(f"duration  {read.duration:.10g} s")
    out.print(f"range     {lowest:.2f} to {read.max:.2f} m/s")
    out.print(f"distance  {read.distance:.1f} m")
    for note in read.notes:
        out.print(f"note: {note}")
    if as_json:
        print_json(
            {
                "duration": read.duration,
                "max": read.max,
                "distance": read.distance,
                "min": lowest,
                "points": read.times.size,
                "layout": read.layout,
                "time_column": read.time_column,
                "time_unit": read.time_unit,
                "column": read.column,
                "unit": read.unit,
                "gaps": read.gaps,
                "notes": read.notes,
            }
        )
