"""What one cell holds, and a column of cells as numbers, whichever marks it was written with."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

COMMENT = ("#", "%", "//")
MARK_IN_DOUBT = (
    "may have a decimal mark or a thousands separator, and the file does not show which. "
    "Save it with no thousands separators, and with other than three decimals."
)
_MISSING = re.compile(
    r"|-+|[\u2013\u2014?]|[-+]?nan|nat|n\.?/?a\.?|null|none|<na>|#[a-z/0]+[!?]?", re.IGNORECASE
)
_LONGEST = 64
_SIGN, _EXPONENT = r"[-+]?", r"(?:[eE][-+]?[0-9]+)?"
_WRITTEN_WITH = {
    mark: re.compile(
        rf"{_SIGN}(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '\u2019][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}
_AS_PYTHON = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}
_DAY = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_WORD = r"[^\W\d_]{3,9}\.?"
_WEEKDAY = r"(?:[^\W\d_]{2,9}\.?,? )?"
DATE = re.compile(
    rf"{_DAY}|{_WEEKDAY}(?:\d\d?[- ]{_WORD}[- ]|{_WORD} +\d\d?,? )\d{{2,4}}", re.IGNORECASE
)
_CLOCK = re.compile(
    rf"(?:(?P<date>{DATE.pattern}|\d{{1,5}} days?)(?:T|_|,? +))?"
    r"(?P<first>\d{1,4}):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d|60))?(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?:(?P<utc>Z|UTC|GMT)?"
    r"(?P<offset> ?[-+](?:\d\d(?::?\d\d)?|(?<=[CT].)\d(?::\d\d)?))?|(?P<zone>[A-Z]{2,4}T|MSK))",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(rf"({_WEEKDAY}{_WORD} +\d\d?) (\d\d?:.+) (\d{{4}})")
WEEK_TIME = re.compile(r"(\d{1,4}):(\d{1,6}(?:[.,]\d+)?)")
"""GPS time: the week, and the seconds into it."""


class CellError(Exception):
    """A cell that cannot be read, by its place in the column. The caller knows its line."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def shown(text: str) -> str:
    """A user's text, quoted and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def clean(cell: str) -> str:
    """Without padding, and with typographic digits, spaces and minus signs made plain."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\ufeff", "")
    return cell.strip()


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_comment(cell: str) -> bool:
    """Whether a row's first cell makes it a comment. "#N/A" is a spreadsheet's empty cell."""
    return cell.startswith(COMMENT) and not (cell.isupper() and is_missing(cell))


def marks(cell: str) -> str:
    """The decimal marks under which a clean cell is a number: none, one, or ".," for both."""
    if len(cell) > _LONGEST:
        return ""
    return "".join(mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(cell))


def match_clock(cell: str) -> re.Match[str] | None:
    if cell[:1].isalpha() and len(cell) <= 2 * _LONGEST:
        # Java and C put the year last, and JavaScript names the zone after its offset.
        cell = re.sub(r"(?<=[-+]\d{4}) \(.*\)$", "", cell)
        if parts := _YEAR_LAST.fullmatch(cell):
            cell = f"{parts[1]} {parts[3]} {parts[2]}"
    return _CLOCK.fullmatch(cell) if len(cell) <= _LONGEST else None


def is_clock(cell: str) -> bool:
    return bool(match_clock(cell) or WEEK_TIME.fullmatch(cell))


def is_date(cell: str) -> bool:
    return DATE.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    return bool(marks(cell)) or is_clock(cell) or is_date(cell)


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def decimal_mark(cells: Iterable[str]) -> str:
    """The one decimal mark that these cells prove, or "" if they prove none or both."""
    proved = {marks(cell) for cell in cells} & {".", ","}
    return proved.pop() if len(proved) == 1 else ""


def rough_number(cell: str, mark: str) -> float:
    """A clean cell's number, or NaN: for comparing and choosing, never for the trace itself."""
    if not (possible := marks(cell)):
        return math.nan
    return float(cell.translate(_AS_PYTHON[mark if mark and mark in possible else possible[0]]))


def _read_plain(cells: Sequence[str], mark: str) -> Floats | None:
    """The quick way, for a column with nothing but bare numbers and empty cells."""
    joined = "".join(cells)
    # float() would take "1_0" for 10, and a thousands point for a decimal one.
    if "_" in joined or (mark == "," and "." in joined):
        return None
    texts = (cell.replace(mark, ".") or "nan" for cell in cells)
    try:
        numbers = np.fromiter(map(float, texts), np.float64, len(cells))
    except ValueError:
        return None
    return None if np.isinf(numbers).any() else numbers


def read_numbers(cells: Sequence[str], mark: str) -> Floats:
    """A column as floats, with NaN for an empty cell. `mark` is the file's decimal mark, if known.

    "1,234" is read by what the rest of its column proves, then by `mark`, and else refused.
    """
    if (plain := _read_plain(cells, mark or ".")) is not None:
        return plain
    numbers = np.full(len(cells), np.nan)
    proved: set[str] = set()
    undecided: list[int] = []
    for index, cell in enumerate(map(clean, cells)):
        possible = marks(cell)
        if not possible:
            if not is_missing(cell):
                raise CellError(index, "is not a number. Correct the cell or empty it.")
        elif len(possible) == 2 and ("." in cell or "," in cell):
            undecided.append(index)
        else:
            proved.add(possible)
            numbers[index] = float(cell.translate(_AS_PYTHON[possible[0]]))

    proved.discard(".,")
    if proved:
        mark = proved.pop() if len(proved) == 1 else ""
    elif not mark and not any("," in cells[index] for index in undecided):
        mark = "."
    for index in undecided:
        if not mark:
            raise CellError(index, MARK_IN_DOUBT)
        numbers[index] = float(clean(cells[index]).translate(_AS_PYTHON[mark]))
    if (endless := np.flatnonzero(np.isinf(numbers))).size:
        raise CellError(int(endless[0]), "is not a finite number. Correct the cell or empty it.")
    return numbers
