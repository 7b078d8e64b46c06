"""A file as rows of cells: the limits on its size, and the separator of a text file."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from safehold_plant.traces.cells import clean, is_value
from safehold_runtime.errors import InputError
from safehold_runtime.text import decode_text

MAX_BYTES = 512 * 2**20
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 100_000

_HEAD_LINES = 10_000
_HEAD_ROWS = 300
_HEAD_CELLS = 30_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
    b"PAR1\x15": "a Parquet file",
    b"MATLAB 5.0 MAT-file": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
}
# Between blanks, a date with its clock time is one cell, and so is quoted text.
_SPACED_CELL = re.compile(
    r'"([^"]{0,200})"(?!\S)'
    r"|((?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4} +(?=\d\d?:))?[^ \t\n]+(?: [AP]M(?!\S))?)"
)

NumberedCells = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """`rows()` starts again from the top, and gives each row with its line number."""

    source: str
    layout: str
    rows: Callable[[], Iterator[NumberedCells]]
    separator: str = ""  # none in a workbook, whose cells cannot slip sideways
    unfinished: bool = False  # the last line has no line end

    def head(self) -> Iterator[NumberedCells]:
        """The first rows that are not blank, cleaned: enough to see how the table is laid out."""
        filled = (row for row in islice(self.rows(), _HEAD_LINES) if "".join(row[1]).strip())
        seen = 0
        for count, (line, cells) in enumerate(islice(filled, _HEAD_ROWS)):
            yield line, [clean(cell) for cell in cells]
            seen += len(cells)
            if seen > _HEAD_CELLS and count > 20:
                return


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe reports no size, so the read is bounded too.
            data = b"" if (large := path.stat().st_size > MAX_BYTES) else file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if large or len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_BYTES >> 20} MiB for a trace. "
            "Keep only the columns and rows that you need."
        )
    return data


def text_grid(data: bytes, source: str) -> Grid:
    """Text, split by whichever separator turns the most of it into numbers and times."""
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{source} is {kind}. Save the table as CSV or .xlsx.")
    text = decode_text(data, source)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{source} is over the limit of {MAX_LINES:,} lines for a trace.")
    grids = [
        Grid(
            source,
            f"text separated by {name}",
            partial(_rows, text, separator, source),
            separator,
            unfinished=not text.endswith("\n"),
        )
        for separator, name in _SEPARATORS.items()
    ]
    scores = {grid.separator: _score(grid) for grid in grids}
    # Tabs and the like leave no doubt, while blanks also split the words in a cell.
    if 2 * max(scores[separator][1] for separator in "\t;|") > scores[" "][1]:
        grids.pop()
    return max(grids, key=lambda grid: scores[grid.separator])


def _score(grid: Grid) -> tuple[int, int, bool]:
    """The characters in numbers and times, the rows that have two of them, and any split at all."""
    characters, rows, splits = 0, 0, False
    # A fault in the file is reported later, as the separator that wins meets it.
    with suppress(InputError):
        for _, cells in grid.head():
            if len(values := [cell for cell in cells if is_value(cell)]) > 1:
                characters += sum(map(len, values))
                rows += 1
            splits |= len(cells) > 1
    return characters, rows, splits


def _lines(text: str, source: str) -> Iterator[str]:
    """One line at a time, so that a large file is not held twice."""
    start = number = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        number += 1
        if end - start > MAX_LINE_LENGTH:
            raise InputError(
                f"{source}, line {number}: over the limit of {MAX_LINE_LENGTH:,} characters "
                "for a line. A trace has one row for each time."
            )
        yield text[start:end]
        start = end


def _rows(text: str, separator: str, source: str) -> Iterator[NumberedCells]:
    if separator == " ":
        for number, line in enumerate(_lines(text, source), 1):
            yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(_lines(text, source), delimiter=separator, skipinitialspace=True)
    # A quoted cell may span lines, but one that holds rows of data was left open by mistake.
    swallowed = re.compile(rf"\n *[-\d][-\d.:/ T]{{0,40}}(?:,\d+)?{re.escape(separator)}")
    number = 1
    with suppress(csv.Error):
        for cells in reader:
            if reader.line_num > number and any(map(swallowed.search, cells)):
                break
            yield number, cells
            number = reader.line_num + 1
        else:
            return
    raise InputError(f"{source}, line {number}: a quotation mark is opened and not closed.")
