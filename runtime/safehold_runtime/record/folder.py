"""Create and write a run folder."""

import errno
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import tomli_w

from safehold_runtime.errors import InputError
from safehold_runtime.model.storage.data import BUILT_IN
from safehold_runtime.record import names
from safehold_runtime.record.rows import Destination
from safehold_runtime.record.summary import RECORDER, Summary, summarise
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.stored_laws import LAWS

_BLOCK = 4096
_CLAIM = ".unfinished"
"""A job keeps this file locked while it works in a folder, and gives it a size once locked."""


def create_folder(out: Path | None, name: str, marker: str = names.SCENARIO) -> Path:
    """`out` if it is new or empty, or else with no `out` a new folder under runs/.

    The empty file `marker` claims it, so that two runs cannot both take the same folder.
    """
    if out is None:
        stem = re.sub(r"[^\w-]", "_", name) + time.strftime("-%Y%m%d-%H%M%S")
        if os.path.lexists("runs") and not Path("runs").is_dir():
            raise InputError("runs is a file or a broken link, not a folder; pass --out DIR")
        for attempt in count(1):
            with suppress(InputError):
                return create_folder(
                    Path("runs", stem + f"-{attempt}" * (attempt > 1)), name, marker
                )
    assert out is not None
    with suppress(FileExistsError):
        out.mkdir(parents=True, exist_ok=True)
        if not any(out.iterdir()):
            (out / marker).touch(exist_ok=False)
            return out
    raise InputError(f"{out} exists and is not an empty folder; Safehold never overwrites one")


@contextmanager
def provisional_folder(
    out: Path | None, name: str, own: Iterable[str] = names.ALL, record: str = ""
) -> Iterator[Path]:
    """`create_folder`, for a job that leaves nothing in its retry's way if it fails or is killed.

    `own` has a glob for each file that the job writes, and no other file is ever removed. After a
    failure they stay if the run in the subfolder `record` has rows. So does a killed run's record.
    """
    is_new, own = not (out and out.exists()), list(own)
    if out:
        _clear_if_abandoned(out, own)
    folder = create_folder(out, name, _CLAIM)
    place = folder.absolute()  # A user's code may change the working directory.
    claim = (place / _CLAIM).open("r+b", buffering=0)
    try:
        with suppress(ImportError, OSError):  # With no lock, it is never taken to be abandoned.
            _lock(claim, may_wait=True)
            claim.truncate(1)
        yield folder
    except BaseException:
        with suppress(OSError):
            if not _has_rows(place / record):
                _remove(place, own)
        raise
    finally:
        with suppress(OSError), claim:
            claim.truncate(0)
        with suppress(OSError):
            (place / _CLAIM).unlink()
            if is_new:
                place.rmdir()  # It fails unless the folder is empty.


def _clear_if_abandoned(folder: Path, own: list[str]) -> None:
    """Empty a folder whose job was killed, unless it has a run's rows or anyone else's file."""
    with suppress(ImportError, OSError), (folder / _CLAIM).open("r+b", buffering=0) as claim:
        _lock(claim, may_wait=False)
        status = os.fstat(claim.fileno())
        if not (status.st_size and status.st_nlink) or _has_rows(folder):
            return
        files = {path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()}
        if files <= _matching(folder, [*own, _CLAIM]):
            _remove(folder, [*own, _CLAIM])


def _lock(file: BinaryIO, *, may_wait: bool) -> None:
    """The system releases the lock when the file is closed, however its process ends."""
    import fcntl

    fcntl.flock(file, fcntl.LOCK_EX | (0 if may_wait else fcntl.LOCK_NB))


def _matching(folder: Path, globs: list[str]) -> set[Path]:
    """The files that match, and the drafts of them that `write_whole` makes."""
    drafts = [str(_draft_of(Path(glob))) for glob in globs]
    return {path for glob in [*globs, *drafts] for path in folder.glob(glob)}


def _remove(folder: Path, globs: list[str]) -> None:
    """Remove the files that match, and each subfolder that is then empty."""
    for path in _matching(folder, globs):
        path.unlink()
    for path in sorted(folder.rglob("*"), reverse=True):
        with suppress(OSError):
            path.rmdir()


def _has_rows(folder: Path) -> bool:
    for name in names.TABLES:
        if (path := folder / name).is_file():
            with path.open("rb") as file:
                if file.readline() and file.readline():
                    return True
    return False


def save_scenario(
    scenario: Scenario,
    folder: Path,
    name: str = names.SCENARIO,
    trace: dict[str, Any] | None = None,
) -> None:
    """Write every setting in force, the models and any laws. `trace` replaces that table."""
    table = scenario.table()
    table["trace"] = trace or table["trace"]
    stored = [(table, names.MODELS["model"], scenario.model)]
    if scenario.keys.plant.model:
        stored.append((table["plant"], names.MODELS["plant.model"], scenario.plant_model))
    for parent, file, model in stored:
        write_whole(folder / file, model.json.encode() + b"\n")
        if parent["model"] not in BUILT_IN:
            parent["model"] = file
    if scenario.laws:
        save_laws(folder, scenario)
        table[LAWS] = names.LAWS
    write_whole(folder / name, tomli_w.dumps(table).encode())


def save_laws(folder: Path, scenario: Scenario) -> None:
    write_whole(folder / names.LAWS, scenario.laws_text)


def with_laws_used(scenario: Scenario, summary: Summary) -> Scenario:
    """The scenario, also holding any laws that its filter took for the run's link or its lags."""
    if not scenario.laws or summary["recorded_by"] == RECORDER:  # That follows its filter itself.
        return scenario
    if not (summary["rounding"] or summary["computed_lags"]):
        return scenario
    return scenario.with_laws(summary["rounding"], computes_lags=summary["computed_lags"])


def save_unfinished(record: Destination | None, scenario: Scenario, known: dict[str, Any]) -> None:
    """Write the summary that stands if this process is killed. `replay` needs what is `known`."""
    if isinstance(record, Path):
        with suppress(OSError):  # A folder with no summary reads as cut short, too.
            save_json(record / names.SUMMARY, summary := summarise(scenario, known))
            if (used := with_laws_used(scenario, summary)) is not scenario:
                save_laws(record, used)


def save_json(path: Path, value: Any) -> None:
    write_whole(path, msgspec.json.format(msgspec.json.encode(value)) + b"\n")


def save_summary(folder: Path, summary: dict[str, Any]) -> None:
    """On a full disk, the verdict goes into the block that the unfinished summary holds."""
    path = folder / names.SUMMARY
    try:
        save_json(path, summary)
    except OSError as error:
        data = msgspec.json.encode(summary) + b"\n"
        if error.errno not in (errno.ENOSPC, errno.EDQUOT) or len(data) > _BLOCK:
            raise
        with path.open("r+b") as file:
            file.write(data.ljust(path.stat().st_size))


def write_whole(path: Path, data: bytes) -> None:
    """Replace the file in one step: a kill or a full disk leaves it as it was."""
    draft = _draft_of(path)
    try:
        draft.unlink(missing_ok=True)  # In a stranger's folder it may be a link, or a pipe.
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")
