"""A worker in a new interpreter, for where a sweep may not fork.

Those of `multiprocessing` would import the user's script again, and so run its sweep again.
"""

import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Thread
from typing import IO

from safehold.sweeping.tasks import Task, attempt


class Spawned:
    """Answers the indices that come on `pipe` as a forked worker does, and closes it on dying."""

    def __init__(self, tasks: Sequence[Task], pipe: Connection) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the parent to act on.
        )
        self._relay = Thread(target=self._pass_on, args=(tasks, pipe), daemon=True)
        self._relay.start()

    def kill(self) -> None:
        self._process.kill()

    def join(self) -> None:
        """Call it once the far end of `pipe` is closed."""
        self._process.wait()
        self._relay.join()

    def _pass_on(self, tasks: Sequence[Task], pipe: Connection) -> None:
        questions, answers = self._process.stdin, self._process.stdout
        assert questions
        assert answers
        with suppress(EOFError, OSError, pickle.UnpicklingError), pipe, answers, questions:
            while True:
                for index in pipe.recv():
                    pickle.dump(tasks[index], questions)
                    questions.flush()
                    pipe.send(pickle.load(answers))


def _serve() -> None:
    """Only its parent holds the pipe that it unpickles from."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")  # The parent has given the same ones.
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A user's controller may print.
    tasks = SimpleQueue[Task]()
    Thread(target=_follow_parent, args=(questions, tasks), daemon=True).start()
    while True:
        result = attempt(tasks.get())
        sys.stdout.flush()
        pickle.dump(result, answers)
        answers.flush()


def _follow_parent(questions: IO[bytes], tasks: SimpleQueue[Task]) -> None:
    """Even a worker in the middle of an endless case ends when the sweep is killed."""
    try:
        while True:
            tasks.put(pickle.load(questions))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
