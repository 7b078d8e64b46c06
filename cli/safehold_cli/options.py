"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name or a TOML file.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. May be repeated."),
]
TraceFile = Annotated[
    Path | None, typer.Option("--trace", metavar="FILE", help="A recorded speed to replay.")
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="A new or empty folder. Default: one under runs/."),
]
AsJson = Annotated[
    bool, typer.Option("--json", help="One JSON object on stdout, and all else on stderr.")
]
