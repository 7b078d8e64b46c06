"""A sweep's folder: what the campaign is, and a journal of all that has been computed."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from threading import Lock
from typing import BinaryIO

from safehold.sweeping.campaign import Campaign
from safehold.sweeping.tasks import Result
from safehold.toml_text import shown
from safehold_runtime import __version__
from safehold_runtime.errors import InputError
from safehold_runtime.record.folder import create_folder, save_json

FORMAT = 1
_HEAD, _JOURNAL = "sweep.json", "journal.jsonl"
_in_use: dict[Path, Lock] = {}


class Store:
    """A case that failed is not journalled, so the next run tries it again.

    With no folder, all of it stays in memory.
    """

    def __init__(self, folder: Path | None = None, journal: BinaryIO | None = None) -> None:
        journal = journal or BytesIO()
        self.folder, self._journal = folder, journal
        self.cases: dict[int, Result] = {}
        self.proofs: dict[int, str] = {}
        """Verdicts by cell."""
        journal.seek(0)
        whole = 0
        for line in journal:
            try:
                entry = json.loads(line if line.endswith(b"\n") else b"")
                if "cell" in entry:
                    self.proofs[entry["cell"]] = entry["verdict"]
                else:
                    self.cases[entry.pop("case")] = entry
            except (ValueError, KeyError, TypeError, AttributeError):
                break  # Torn by a kill or a full disk. What follows is computed again.
            whole += len(line)
        journal.truncate(whole)

    def add_case(self, number: int, result: Result) -> None:
        self.cases[number] = result
        if "error" not in result:
            self._append({"case": number, **result})

    def add_proof(self, cell: int, verdict: str) -> None:
        self.proofs[cell] = verdict
        self._append({"cell": cell, "verdict": verdict})

    def _append(self, entry: Result) -> None:
        self._journal.write(json.dumps(entry).encode() + b"\n")
        self._journal.flush()


@contextmanager
def open_store(out: Path | None, campaign: Campaign) -> Iterator[Store]:
    """A new folder, or the one in which this same campaign was begun."""
    if out and (out / _HEAD).is_file():
        folder = out
    else:
        folder = create_folder(out, f"{campaign.cells[0].setup.scenario.model.name}-sweep", _HEAD)
    head = {
        "format": FORMAT,
        "fingerprint": campaign.fingerprint(),
        "vary": {axis.name: list(map(shown, axis.values)) for axis in campaign.axes},
        "seeds": campaign.seeds,
        "version": __version__,
    }
    if not (folder / _HEAD).stat().st_size and not (folder / _JOURNAL).exists():
        save_json(folder / _HEAD, head)
    _require_same(folder, head)
    busy = InputError(f"another sweep is running in {folder}")
    # The system's lock tells processes apart, and not the threads of one.
    if not (lock := _in_use.setdefault(folder.resolve(), Lock())).acquire(blocking=False):
        raise busy
    try:
        with (folder / _JOURNAL).open("a+b") as journal:
            try:
                _lock(journal)
            except (BlockingIOError, PermissionError):
                raise busy from None
            yield Store(folder, journal)
    finally:
        lock.release()


def _lock(file: BinaryIO) -> None:
    """Where the system has no such lock, two sweeps in one folder compute the same cases twice."""
    with suppress(ImportError):
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _require_same(folder: Path, head: Result) -> None:
    try:
        stored = json.loads((folder / _HEAD).read_bytes())
        if stored["format"] != FORMAT:
            raise InputError(f"{folder} has format {stored['format']!r}; upgrade Safehold")
        differing = [key for key in ("vary", "seeds", "version") if stored[key] != head[key]]
        is_same = stored["fingerprint"] == head["fingerprint"]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / _HEAD} is not that of a Safehold sweep") from None
    if not is_same:
        what = "its settings, model, trace or controller differ"
        what = f"it has {differing[0]} = {shown(stored[differing[0]])}" if differing else what
        raise InputError(f"{folder} holds another sweep: {what}. Choose a new --out")
