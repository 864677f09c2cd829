"""Cells and the numbers in them, as spreadsheets of any locale write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from beatfold.errors import FormatError
from beatfold.formats.options import DecimalMark

SPACES = " "  # as a delimiter, any run of white space

_NO_VALUE = frozenset(("", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", ".", "inf", "-inf", "+inf"))
_ALSO_NO_VALUE = re.compile(r"[+-]?infinity|#[a-z/0]+[!?]?")  # and a spreadsheet's errors, such as #DIV/0!

_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_LINES_IN_A_CELL = 5  # a quote that stays open for longer is a stray one


@dataclass(frozen=True)
class TextRow:
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def split_rows(lines: Sequence[str], delimiter: str, first_line: int = 1) -> Iterator[TextRow]:
    """Each line's trimmed cells. A quoted cell may hold the delimiter, and go on for a few lines."""
    index = 0
    while index < len(lines):
        line, taken = lines[index], 1
        if line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)}) *"[^"]*$', line):
            later = lines[index + 1 : index + _LINES_IN_A_CELL]
            taken += next((count for count, text in enumerate(later, 1) if text.count('"') % 2), 0)
            line = " ".join(lines[index : index + taken])

        yield TextRow(first_line + index, _split(line, delimiter, first_line + index))
        index += taken


def _split(line: str, delimiter: str, number: int) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == SPACES else [cell.strip() for cell in line.split(delimiter)]

    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise FormatError(f"line {number} cannot be split into cells: {error}") from None


def plain(cell: str) -> str:
    """A cell with ASCII for its typographic digits, spaces and minus signs."""
    if not cell.isascii():
        cell = re.sub("[−–—]", "-", unicodedata.normalize("NFKC", cell))
    return cell.strip("' ")


def is_blank(cell: str) -> bool:
    """Empty, or one of the ways to say that there is no value."""
    folded = plain(cell).casefold()
    return folded in _NO_VALUE or bool(_ALSO_NO_VALUE.fullmatch(folded))


def is_number(cell: str) -> bool:
    cell = plain(cell)
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def parse_number(cell: str, decimal: DecimalMark) -> float | None:
    """NaN for a blank cell, and None for one that holds something other than a number."""
    cell = plain(cell)
    if not (match := _NUMBER[decimal].fullmatch(cell)):
        return math.nan if is_blank(cell) else None

    if match[2]:
        cell = cell.replace(match[2][0], "")
    try:
        number = float(cell.replace(decimal, "."))
    except ValueError:  # thousands set apart in two ways
        return None
    return number if math.isfinite(number) else math.nan


def find_decimal_mark(cells: Iterable[str], delimiter: str) -> DecimalMark | None:
    """The mark that these numbers use, or None if none of them has one.

    `1,234` settles nothing, and if no other cell does, that is an error. `1.234` is as doubtful only
    between semicolons, which are the sign of a locale with a decimal comma.
    """
    votes = {".": 0, ",": 0}
    doubtful = None
    for cell in map(plain, cells):
        if "." not in cell and "," not in cell:
            continue
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            votes[marks[0]] += 1
        elif marks and (doubtful is None or ("," in cell and "," not in doubtful)):
            doubtful = cell

    if any(votes.values()):
        return "." if votes["."] >= votes[","] else ","
    if doubtful and ("," in doubtful or delimiter == ";"):
        raise FormatError(
            f"{doubtful!r} may be a fraction or thousands; --decimal . or --decimal , says which mark it uses"
        )
    return "." if doubtful else None


def number_error(line: int, column: str, cell: str) -> FormatError:
    hint = "; --decimal sets the decimal mark" if is_number(cell) else ""
    return FormatError(f"line {line} has {cell[:40]!r} in column {column!r}; expected a number{hint}")
