"""A sweep's folder: what the campaign is, and a journal of all that has been computed."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from itertools import count
from pathlib import Path
from threading import Lock
from typing import BinaryIO

from safehold.signalling import warn
from safehold.sweeping.campaign import Campaign
from safehold.sweeping.identity import identify
from safehold.sweeping.tasks import Result
from safehold.toml_text import shown
from safehold_runtime import __version__
from safehold_runtime.errors import InputError
from safehold_runtime.record.folder import create_folder, save_json
from safehold_runtime.record.summary import PLANT_FAILED

FORMAT = 1
REVISION = 5
"""Raise it when a case or a proof may come out otherwise, even if the version stays the same."""
_HEAD, _JOURNAL = "sweep.json", "journal.jsonl"
_RESULTS = ("sweep.csv", "cells.csv", "map.png")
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
        self.laws: dict[str, str] = {}
        """The text of each laws.json, by a digest of what those laws were found for."""
        self.unsearched: set[int] = set()
        """The cells with no proof, in which no search for a counterexample has come to its end."""
        journal.seek(0)
        whole = 0
        for line in journal:
            try:
                entry = json.loads(line if line.endswith(b"\n") else b"")
                if "cell" in entry:
                    self._note_proof(entry)
                elif "laws" in entry:
                    self.laws[entry["for"]] = entry["laws"]
                else:
                    self.cases[entry.pop("case")] = entry
            except (ValueError, KeyError, TypeError, AttributeError):
                break  # A kill or a full disk tore it, so the rest is computed again.
            whole += len(line)
        self._torn_at: int | None = whole
        """Where to cut the journal before anything is added. Until then it is left as it was."""

    def add_case(self, number: int, result: Result) -> None:
        self.cases[number] = result
        if "error" not in result and result.get("ended") != PLANT_FAILED:
            self._append({"case": number, **result})

    def add_laws(self, key: str, text: str) -> None:
        self.laws[key] = text
        self._append({"for": key, "laws": text})

    def add_proof(self, cell: int, verdict: str, *, is_searched: bool) -> None:
        self._note_proof(entry := {"cell": cell, "verdict": verdict, "searched": is_searched})
        self._append(entry)

    def set_aside(self, why: str) -> None:
        """Start again from nothing, and keep the results so far in a folder of their own."""
        folder = self.folder
        assert folder
        kept = next(p for n in count(1) if not os.path.lexists(p := folder / f"earlier-{n}"))
        kept.mkdir()
        shutil.copy(folder / _HEAD, kept)
        self._journal.seek(0)  # Closing another handle of the journal would unlock it.
        (kept / _JOURNAL).write_bytes(self._journal.read())
        for name in _RESULTS:
            with suppress(FileNotFoundError):
                (folder / name).rename(kept / name)
        self._journal.truncate(0)
        self.cases, self.proofs, self.unsearched, self._torn_at = {}, {}, set(), None
        self.laws = {}
        warn(
            f"{folder} {why}. Its results are now in {kept}, and every case and proof is computed "
            "again"
        )

    def _note_proof(self, entry: Result) -> None:
        self.proofs[entry["cell"]] = entry["verdict"]
        if entry["verdict"] == "unknown" and not entry.get("searched"):
            self.unsearched.add(entry["cell"])
        else:
            self.unsearched.discard(entry["cell"])

    def _append(self, entry: Result) -> None:
        if self._torn_at is not None:
            self._journal.truncate(self._torn_at)
            self._torn_at = None
        self._journal.write(json.dumps(entry).encode() + b"\n")
        self._journal.flush()


@contextmanager
def open_store(out: Path | None, campaign: Campaign) -> Iterator[Store]:
    """A new folder, or the one in which this same campaign was begun."""
    if out and (out / _HEAD).is_file():
        folder = out
    else:
        folder = create_folder(out, f"{campaign.cells[0].setup.scenario.model.name}-sweep", _HEAD)
    identity = identify(campaign)
    head = {
        "format": FORMAT,
        "campaign": identity.lasting,
        "fingerprint": identity.exact,
        "vary": {axis.name: list(map(shown, axis.values)) for axis in campaign.axes},
        "seeds": campaign.seeds,
        "version": __version__,
        "revision": REVISION,
    }
    if not (folder / _HEAD).stat().st_size and not (folder / _JOURNAL).exists():
        save_json(folder / _HEAD, head)
    _check(folder, head)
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
            is_current = _check(folder, head)  # Again, now that no other sweep can change it.
            store = Store(folder, journal)
            if not is_current:
                store.set_aside(
                    "was computed by another release of Safehold, whose verdicts may differ"
                )
                save_json(folder / _HEAD, head)
            yield store
    finally:
        lock.release()


def _lock(file: BinaryIO) -> None:
    """Where the system has no such lock, two sweeps in one folder compute the same cases twice."""
    with suppress(ImportError):
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _check(folder: Path, head: Result) -> bool:
    """Refuse another campaign's folder. Returns whether this release computed what is in it."""
    try:
        stored = {"revision": 1, **json.loads((folder / _HEAD).read_bytes())}
        if stored["format"] != FORMAT:
            raise InputError(f"{folder} has format {stored['format']!r}; upgrade Safehold")
        if stored["revision"] > REVISION:
            raise InputError(f"{folder} was computed by a later release; upgrade Safehold")
        stored.setdefault("campaign", stored["fingerprint"])
        differing = [key for key in ("vary", "seeds") if stored[key] != head[key]]
        is_current = all(stored[key] == head[key] for key in ("version", "revision"))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / _HEAD} is not that of a Safehold sweep") from None
    if stored[key := "fingerprint" if is_current else "campaign"] != head[key]:
        what = "its settings, model, trace, controller or plant differ"
        what = f"it has {differing[0]} = {shown(stored[differing[0]])}" if differing else what
        raise InputError(f"{folder} holds another sweep: {what}. Choose a new --out")
    return is_current
