"""Draw the map in a process that loads matplotlib while the sweep is still loading SymPy.

That takes a fifth of the time of a thousand short runs, and a core is idle then.
"""

import gc
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

from safehold.sweeping.forking import may_fork
from safehold.sweeping.grid import Findings

Draw = Callable[[Findings], bytes]


@contextmanager
def painter() -> Iterator[Draw]:
    """A function that draws one map. If the process fails, the map is drawn in this one."""
    if not may_fork():
        yield _draw_here
        return
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, ours))
    process.start()
    theirs.close()

    def draw(found: Findings) -> bytes:
        try:
            ours.send(found)
            return ours.recv_bytes()
        except (EOFError, OSError):
            return _draw_here(found)

    try:
        yield draw
    finally:
        process.kill()
        process.join()
        ours.close()


def _draw_here(found: Findings) -> bytes:
    from safehold.sweeping.chart import draw_map

    return draw_map(found)


def _serve(pipe: Connection, far_end: Connection) -> None:
    try:
        far_end.close()  # So that the pipe ends when the sweep does.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.disable()
        from safehold.sweeping.chart import draw_map

        pipe.send_bytes(draw_map(pipe.recv()))
    finally:
        os._exit(0)
