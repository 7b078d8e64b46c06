"""`safehold init`."""

import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from safehold_cli.options import AsJson
from safehold_cli.output import print_json


def init(
    folder: Annotated[Path, typer.Argument(metavar="NAME", help="A new or empty folder.")],
    as_json: AsJson = False,
) -> None:
    """Write a small model and scenario to start from."""
    from safehold.starter import write_starter
    from safehold_runtime.codegen.build import NO_COMPILER, compiler_words

    files = write_starter(folder)
    scenario = shlex.quote(str(files[-1]))
    print(
        f"wrote    {', '.join(map(str, files))}",
        f"next     safehold simulate {scenario}",
        f"         safehold certify {scenario}",
        sep="\n",
        file=sys.stderr if as_json else sys.stdout,
    )
    if not compiler_words():
        warnings.warn(
            f"the scenario's mode, 'backup', runs in C alone, and {NO_COMPILER}. Until you have "
            "one, add --set filter.mode=hold to each command",
            stacklevel=1,
        )
    if as_json:
        print_json({"folder": str(folder), "files": list(map(str, files))})
