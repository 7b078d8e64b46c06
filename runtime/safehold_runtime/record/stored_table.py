"""Read plant.csv or samples.csv in bounded memory, as written or as a spreadsheet saved it."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from safehold_runtime.errors import InputError
from safehold_runtime.status import Status
from safehold_runtime.text import decode_text, marked_encoding

ArraysByColumn = dict[str, NDArray[np.float64]]
"""Columns by name. A status is its number."""

_LONGEST_LINE = 2**20
_LARGEST_BLOCK = 2**22
_CHARACTERS_PER_CELL = 12
_TITLE_LINES = 20
_LARGEST = 2**53
"""Of a time or a count."""
_STATUSES = {status.name.lower(): status.value for status in Status}
_NUMBER = re.compile(
    r"[-+]?(?:(?=[.,]?\d)\d*(?:([.,])\d*)?(?:e[-+]?\d+)?|nan|inf|infinity)", re.ASCII
)
_WORDS: dict[str, float] = {
    **dict.fromkeys(("", "na", "n/a", "#n/a", "#num!", "null"), math.nan),
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar"), 1.0),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), 0.0),
}


def read_chunks(
    path: Path, columns: Sequence[str], counts: Collection[str], rows: int, *, is_finished: bool
) -> Iterator[ArraysByColumn]:
    """`columns`, about `rows` rows at a time. Those among `counts` hold whole numbers.

    A last line with no end may have been cut within a number, unless the run `is_finished`.
    """
    size = min(max(rows * len(columns) * _CHARACTERS_PER_CELL, 2**16), _LARGEST_BLOCK)
    blocks = _blocks(path, size)
    start = next(blocks)
    if "\n" not in start:
        return
    layout, above = _find_header(path, start, columns, counts)
    line = above + 1
    for block in chain([start.split("\n", above)[-1]], blocks):
        whole, end, last = block.rpartition("\n")
        parts = [layout.parse(whole + end, line)]
        if last and (is_finished or last.endswith(tuple(_STATUSES))):
            with suppress(InputError):
                parts.append(layout.parse(last + "\n", line))
        if (values := np.vstack(parts)).size:
            yield dict(zip(columns, values.T, strict=True))
        line += block.count("\n")


def _blocks(path: Path, size: int) -> Iterator[str]:
    """Whole lines. The last block alone may lack its line end, or be empty."""
    with path.open("rb") as raw:
        start = raw.peek(4096)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{path} is a workbook. Save it as CSV")
        encoding = marked_encoding(start) or "utf-8"
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        with io.TextIOWrapper(raw, encoding, errors) as file:
            while block := file.read(size):
                rest = file.readline(_LONGEST_LINE)
                if len(rest) == _LONGEST_LINE:
                    raise InputError(f"{path} has a line of over {_LONGEST_LINE:,} characters")
                yield block + rest
    yield ""


def _find_header(
    path: Path, start: str, columns: Sequence[str], counts: Collection[str]
) -> tuple["_Layout", int]:
    """The layout, and the header's line number."""
    by_case = {name.lower(): name for name in columns}
    missing, nearest = list(columns), start.partition("\n")[0]
    for number, line in enumerate(start.split("\n", _TITLE_LINES)[:-1], 1):
        text = decode_text(line.encode(errors="surrogateescape"), str(path))
        for separator in ",;\t| ":
            cells = [cell.strip() for cell in _cells(text, separator)]
            cells = [
                c if by_case.get(c.lower()) in cells else by_case.get(c.lower(), c) for c in cells
            ]
            if len(absent := [name for name in columns if name not in cells]) < len(missing):
                missing, nearest = absent, text
            if absent:
                continue
            for name in (name for name in columns if cells.count(name) > 1):
                raise InputError(f"{path} has two columns named {name!r}")
            places = {name: cells.index(name) for name in columns}
            return _Layout(path, separator, len(cells), places, counts), number
    raise InputError(
        f"{path} has no column {missing[0]!r}: its header is {nearest!r:.100}. "
        "Keep each column under the name that Safehold gave it"
    )


def _cells(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [line]


@dataclass
class _Layout:
    path: Path
    separator: str
    width: int
    places: dict[str, int]
    counts: Collection[str]
    marks: set[str] = field(default_factory=set)
    """The decimal marks met so far. With both, one of them may separate thousands."""

    def parse(self, text: str, first_line: int) -> NDArray[np.float64]:
        """Whole lines, as a row for each that is not blank."""
        if (values := self._parse_plain(text)) is not None:
            return values
        lines = enumerate(text.split("\n"), first_line)
        blank = f' \t"\x00\x1a{self.separator}'
        rows = [self._parse_line(line, number) for number, line in lines if line.strip(blank)]
        return np.array(rows, float).reshape(-1, len(self.places))

    def _parse_plain(self, text: str) -> NDArray[np.float64] | None:
        """The quick way, for lines as Safehold writes them. None if any needs a closer look."""
        if self.separator != "," or "," in self.marks or not text.strip():
            return None
        if self.places.get("status") == self.width - 1 and "status" in self.counts:
            for word, number in _STATUSES.items():
                text = text.replace(f",{word}\n", f",{number}\n")
        try:
            values = np.loadtxt(text.split("\n"), delimiter=",", ndmin=2, comments=None)
        except ValueError:
            return None
        if values.shape[1] != self.width:
            return None
        self.marks.update("." * ("." in text))
        values = values[:, list(self.places.values())]
        valid = (self._is_valid(c, x) for c, x in zip(self.places, values.T, strict=True))
        return values if all(map(np.all, valid)) else None

    def _is_valid(self, column: str, x: Any) -> Any:
        """For a number, or for each of an array."""
        if column not in self.counts:
            return column != "t" or abs(x) < _LARGEST
        least, most = (0, len(Status) - 1) if column == "status" else (-_LARGEST, _LARGEST)
        return (least <= x) & (x <= most) & (x == np.floor(x))

    def _parse_line(self, line: str, number: int) -> list[float]:
        cells, where = _cells(line, self.separator), f"{self.path}, line {number}"
        if len(cells) <= max(self.places.values()) or "".join(cells[self.width :]).strip():
            hint = ". With decimal commas, separate by semicolons" * (len(cells) > self.width)
            raise InputError(f"{where}: expected {self.width} cells; it has {len(cells)}{hint}")
        row = []
        for column, place in self.places.items():
            x = self._number(cell := cells[place].strip(), column)
            if x is None or not self._is_valid(column, x):
                raise InputError(f"{where}: {column} is {cell!r:.40}; {self._expected(column)}")
            if len(self.marks) > 1:
                raise InputError(
                    f"{where}: {column} is {cell!r:.40}, but other numbers have the other of "
                    "point and comma. Save it with no thousands separators"
                )
            row.append(x)
        return row

    def _expected(self, column: str) -> str:
        if column not in self.counts:
            return "expected a number with no thousands separators"
        return (
            f"expected {', '.join(_STATUSES)}" if column == "status" else "expected a whole number"
        )

    def _number(self, cell: str, column: str) -> float | None:
        word = cell.lower().replace("\u2212", "-")
        if column == "status" and column in self.counts and word in _STATUSES:
            return _STATUSES[word]
        if match := _NUMBER.fullmatch(word):
            self.marks.update(match[1] or "")
            return float(word.replace(",", "."))
        return _WORDS.get(word)
