"""A sweep's progress bar."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from safehold_cli.output import console

_REDRAW_S = 0.1


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """On a terminal only. It has no thread of its own, because workers are forked meanwhile."""
    if not (screen := console(stderr=True)).is_terminal:
        yield None
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    bar = Progress(
        *("{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()),
        console=screen,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task, shown, drawn_at = bar.add_task(""), "", 0.0

    def show(stage: str, done: int, total: int) -> None:
        nonlocal shown, drawn_at
        if stage != shown:
            bar.reset(task, total=total, completed=done, description=(shown := stage))
            bar.start()
        if done == total:
            bar.stop()  # A warning may follow.
        elif (now := time.monotonic()) - drawn_at > _REDRAW_S:
            bar.update(task, completed=done, refresh=True)
            drawn_at = now

    try:
        yield show
    finally:
        bar.stop()
