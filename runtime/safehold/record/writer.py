"""The process that turns binary rows into a CSV file, and draws the live status line.

It is a process because a thread would take the interpreter's lock from the control loop, and
because it outlives a killed loop by just long enough to save what it was sent. It runs as a bare
script, so it imports only the standard library. It reads one line of JSON and then rows of doubles
from stdin, and prints the reason on stdout if the file could not be written.
"""

import json
import os
import struct
import time
from contextlib import suppress
from typing import Any

_CHUNK = 1 << 20
_STATUSES = ("ok", "infeasible", "invalid")


class _File:
    """A file of whole lines. After a failure it takes no more, and the run goes on."""

    def __init__(self, path: str) -> None:
        self.error, self._size = "", 0
        try:
            self._fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        except OSError as error:
            self.error = error.strerror or "it cannot be created"

    def write(self, text: str) -> None:
        data, done = text.encode(), 0
        try:
            while done < len(data) and not self.error:
                done += os.write(self._fd, data[done:])
        except OSError as error:
            self.error = error.strerror or "it cannot be written"
            done = data.rfind(b"\n", 0, done) + 1
            with suppress(OSError):
                os.ftruncate(self._fd, self._size + done)
        self._size += done


def _draw(spec: dict[str, Any], row: tuple[float, ...] | None) -> None:
    line = ""
    if row:
        shown = "  ".join(f"{label} {row[i]:7.5g}{unit}" for label, i, unit in spec["live"])
        line = f"{row[0]:6.1f} / {spec['duration']:g} s  {shown}  {_STATUSES[int(row[-1])]}"
    with suppress(OSError):
        width = os.get_terminal_size(2).columns or 80
        os.write(2, f"\r{line[: width - 1]}\x1b[K".encode())


def main() -> None:
    pending = b""
    while b"\n" not in pending:
        if not (chunk := os.read(0, _CHUNK)):
            return
        pending += chunk
    line, _, pending = pending.partition(b"\n")
    spec = json.loads(line)
    columns, counts = spec["columns"], spec["counts"]
    layout = struct.Struct(f"{len(columns)}d")
    template = ",".join(["%r"] * (len(columns) - counts) + ["%d"] * counts) + "\n"
    # Where there are counts, the last is a status, which is written by name.
    named = [template[:-3] + name + "%.0s\n" for name in _STATUSES]
    file, drawn_at = _File(spec["path"]), 0.0
    file.write(",".join(columns) + "\n")
    while True:
        whole = len(pending) - len(pending) % layout.size
        rows, pending = list(layout.iter_unpack(pending[:whole])), pending[whole:]
        if counts:
            file.write("".join([named[int(row[-1])] % row for row in rows]))
        else:
            file.write("".join([template % row for row in rows]))
        if spec["live"] and rows and time.monotonic() - drawn_at > 0.1:
            _draw(spec, rows[-1])
            drawn_at = time.monotonic()
        if whole < 1 << 15:
            time.sleep(0.01)  # Rows gather meanwhile, and sending them wakes nobody.
        if not (chunk := os.read(0, _CHUNK)):
            break
        pending += chunk
    if spec["live"]:
        _draw(spec, None)
    with suppress(OSError):
        os.write(1, file.error.encode())


if __name__ == "__main__":
    main()
