"""Where a command's words go: the result to stdout, unless JSON has claimed it."""

import sys
from collections.abc import Mapping
from typing import Any

import msgspec
from rich.console import Console


def console(*, stderr: bool) -> Console:
    """A console that takes no string for markup, so that a user's text stays text."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def print_json(result: Mapping[str, Any]) -> None:
    """Print one object on one line of the process's own stdout. NaN and infinity become null."""
    print(msgspec.json.encode(result).decode(), file=_stdout or sys.stdout, flush=True)


def reserve_stdout() -> None:
    """Keep stdout for `print_json`: all else, a user's own prints included, goes to stderr."""
    global _stdout
    _stdout, sys.stdout = sys.stdout, sys.stderr


_stdout: Any = None
