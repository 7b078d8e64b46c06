"""Hand rows to a writer process, without ever waiting on the disk in real time."""

import fcntl
import json
import os
import select
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from safehold_runtime.model.model import Model
from safehold_runtime.record import writer
from safehold_runtime.record.columns import SAMPLE_COUNTS, PlantColumns, SampleColumns

_FLUSH_EVERY_S = 0.2
_FLUSH_BYTES = 1 << 15
_MOST_BYTES_WAITING = 1 << 24
_PATIENCE_S = 5.0


class Rows:
    """A CSV file whose first column is the time. A failure shows in `close`, and only there.

    The last `counts` columns are whole numbers, and the last of those is a status.
    """

    def __init__(
        self,
        path: Path,
        columns: list[str],
        counts: int = 0,
        live: list[tuple[str, int, str]] | None = None,
        duration: float = 0.0,
    ) -> None:
        self.may_wait = True
        """Whether a writer that has fallen behind is waited for. Not in real time."""
        self._name, self._error = path.name, ""
        layout = f"{len(columns) - counts}d" + "q" * counts
        self._pack = struct.Struct(layout).pack
        shape = {"columns": columns, "layout": layout}
        spec = {"path": os.fsencode(path).hex(), **shape, "live": live, "duration": duration}
        self._buffer, self._flush_at = bytearray(json.dumps(spec).encode() + b"\n"), 0.0
        source, self._pipe = os.pipe()
        # Its own session keeps Ctrl-C from it: it ends when the pipe closes, however that happens.
        self._process = subprocess.Popen(
            [sys.executable, "-P", writer.__file__],
            stdin=source,
            stdout=subprocess.PIPE,
            stderr=None if live else subprocess.DEVNULL,
            start_new_session=True,
        )
        os.close(source)
        os.set_blocking(self._pipe, False)
        with suppress(OSError, AttributeError):
            fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
        self.flush()

    def write(self, *row: float) -> None:
        buffer = self._buffer
        buffer += self._pack(*row)
        if row[0] >= self._flush_at or len(buffer) >= _FLUSH_BYTES:
            self._flush_at = row[0] + _FLUSH_EVERY_S
            self.flush()

    def flush(self) -> None:
        buffer = self._buffer
        while buffer and not self._error:
            try:
                del buffer[: os.write(self._pipe, buffer)]
            except BlockingIOError:
                if not self.may_wait and len(buffer) < _MOST_BYTES_WAITING:
                    return
                if not (self.may_wait and select.select((), [self._pipe], (), _PATIENCE_S)[1]):
                    self._error = "the disk could not keep up"
            except OSError:
                self._error = "its writer was stopped"
        buffer.clear()

    def close(self) -> list[str]:
        """Finish the file. Returns what went wrong, if anything did."""
        if self._process.returncode is None:
            self.may_wait = True
            self.flush()
            os.close(self._pipe)
            try:
                said = self._process.communicate(timeout=_PATIENCE_S)[0].decode(errors="replace")
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.communicate()
                said = "the disk could not keep up"
            self._error = (
                self._error or said or "its writer was stopped" * bool(self._process.returncode)
            )
        return [f"{self._name} is incomplete: {self._error}"] if self._error else []


def close_all(records: list[Rows]) -> list[str]:
    """Finish each file. Returns what went wrong with any of them."""
    return [error for rows in records for error in rows.close()]


def plant_rows(folder: Path, model: Model, plant_model: Model) -> Rows:
    return Rows(folder / "plant.csv", PlantColumns.of(model, plant_model).header)


def sample_rows(folder: Path, model: Model, duration: float, *, live: bool) -> Rows:
    """With `live`, the newest row is shown on the terminal as it is written."""
    columns = SampleColumns.of(model)
    shown = [
        (name, columns.header.index(column), f" {model.units[name]}" if name in model.units else "")
        for name, column in (columns.states | columns.inputs).items()
    ]
    path = folder / "samples.csv"
    return Rows(path, columns.header, len(SAMPLE_COUNTS), shown if live else None, duration)
