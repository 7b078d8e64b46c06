"""The process that turns binary rows into a CSV file, and draws the live status line.

It is a process because a thread would take the interpreter's lock from the control loop, and
because it outlives a killed loop by just long enough to save what it was sent. It runs as a bare
script. It reads one line of JSON and then packed rows from stdin, and prints the reason on stdout
if the file could not be written.
"""

import math
import os
import struct
import time
from contextlib import suppress
from typing import Any

import msgspec

_CHUNK = 1 << 20
_INFINITIES = [struct.pack("d", sign * math.inf) for sign in (1, -1)]
_STATUSES = ("ok", "infeasible", "invalid")


class _File:
    """A file of whole lines. After a failure it takes no more, and the run goes on."""

    def __init__(self, path: bytes) -> None:
        self.error, self._size = "", 0
        try:
            self._fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        except OSError as error:
            self.error = error.strerror or "it cannot be created"

    def write(self, data: bytes) -> None:
        done = 0
        try:
            while done < len(data) and not self.error:
                done += os.write(self._fd, data[done:])
        except OSError as error:
            self.error = error.strerror or "it cannot be written"
            done = data.rfind(b"\n", 0, done) + 1
            with suppress(OSError):
                os.ftruncate(self._fd, self._size + done)
        self._size += done


def _lines(packed: bytes, layout: struct.Struct, *, has_status: bool) -> bytes:
    """The rows as CSV. A JSON encoder prints exact floats ten times as fast as `repr` does."""
    rows: list[Any] = list(layout.iter_unpack(packed))
    if any(infinity in packed for infinity in _INFINITIES):  # JSON would make them null, like NaN.
        rows = [[repr(x) if math.isinf(x) else x for x in row] for row in rows]
    text = msgspec.json.encode(rows)[2:-1] + b",["
    for number, name in enumerate(_STATUSES if has_status else ()):
        text = text.replace(b",%d]" % number, b",%b]" % name.encode())
    return text.replace(b"],[", b"\n").replace(b"null", b"nan").replace(b'"', b"")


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
    spec = msgspec.json.decode(line)
    columns, layout = spec["columns"], struct.Struct(spec["layout"])
    file, drawn_at = _File(bytes.fromhex(spec["path"])), 0.0
    file.write(",".join(columns).encode() + b"\n")
    while True:
        whole = len(pending) - len(pending) % layout.size
        rows, pending = pending[:whole], pending[whole:]
        if rows:
            file.write(_lines(rows, layout, has_status=spec["layout"].endswith("q")))
        if spec["live"] and rows and time.monotonic() - drawn_at > 0.1:
            _draw(spec, layout.unpack(rows[-layout.size :]))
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
