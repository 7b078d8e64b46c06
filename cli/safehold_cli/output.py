"""Where a command's words go: the result to stdout, unless JSON has claimed it."""

import os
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
    global _has_printed
    print(msgspec.json.encode(result).decode(), file=_stdout or sys.stdout, flush=True)
    _has_printed = True


def print_json_failure(message: str, status: int) -> None:
    """With `--json`, a command that has printed no result says why."""
    if _stdout and not _has_printed:
        print_json({"error": as_text(message), "exit_status": status})


def as_text(name: object) -> str:
    """A file's name may hold bytes that are not UTF-8, and JSON may not."""
    return str(name).encode(errors="backslashreplace").decode()


def reserve_stdout() -> None:
    """Keep stdout for `print_json`: all else, a user's own prints included, goes to stderr."""
    global _stdout
    # By descriptor, because a solver's C library prints past `sys.stdout`.
    _stdout, sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8"), sys.stderr
    os.dup2(2, 1)


_stdout: Any = None
_has_printed = False
