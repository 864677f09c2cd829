"""From blocks of lines to blocks of numbers. NumPy parses a clean block, and Python any other."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.options import DecimalMark
from beatfold.formats.text.cells import (
    SPACES,
    TextRow,
    find_decimal_mark,
    is_blank,
    is_number,
    number_error,
    parse_number,
    split_rows,
)
from beatfold.formats.text.lines import LineBlock
from beatfold.recording import Floats

_COMMENT = re.compile(r"#(\s|$)|```")
_SWAP_MARKS = str.maketrans(",.", ".,")


@dataclass(frozen=True)
class Field:
    """A column to parse. Text in a `strict` one is an error, and in another a gap."""

    index: int
    name: str
    strict: bool = True
    clock: Callable[[str], float] | None = None


class RowParser:
    """Parses one table's blocks in order. A row with more than `width` cells is refused."""

    def __init__(
        self, delimiter: str, fields: Sequence[Field], width: int, decimal: DecimalMark | None
    ) -> None:
        self._delimiter, self._fields, self._width, self._decimal = delimiter, fields, width, decimal
        self._lead = next((field for field in fields if field.strict), None)
        self._ending: TextRow | None = None  # a row that is an error unless the table ends there
        self._first_empty_line: int | None = None
        self._has_rows = False
        self.inner_empty_line: int | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        if self._ending is None:
            return ()
        return (f"from line {self._ending.line} on it holds no whole row; that is left out",)

    def parse(self, block: LineBlock) -> Floats:
        """One row for each of the table's, and one column for each field. A blank cell is NaN."""
        values = self._parse_clean(block.lines) if self._ending is None else None
        if values is None:
            return self._parse_by_cell(block)

        self._note_row()
        values[np.isinf(values)] = np.nan
        return values

    def _parse_clean(self, lines: list[str]) -> Floats | None:
        """None unless the lines are all whole rows of plain numbers and blanks."""
        text = self._plain_text(lines)
        if text is None:
            return None

        # With a decimal comma the marks are swapped, so that a point among thousands is no number.
        swaps = self._decimal == "," and self._delimiter != ","

        def unswapped(clock: Callable[[str], float]) -> Callable[[str], float]:
            return (lambda cell: clock(cell.translate(_SWAP_MARKS))) if swaps else clock

        try:
            values: Floats = np.loadtxt(
                (text.translate(_SWAP_MARKS) if swaps else text).split("\n"),
                delimiter=None if self._delimiter == SPACES else self._delimiter,
                comments=None,
                usecols=[field.index for field in self._fields],
                converters={field.index: unswapped(field.clock) for field in self._fields if field.clock},
                ndmin=2,
            )
        except (ValueError, FormatError):
            return None
        return values if len(values) == len(lines) else None

    def _plain_text(self, lines: list[str]) -> str | None:
        """The lines without quotes and with `nan` in each blank cell, if each has the table's width."""
        delimiter, text = self._delimiter, "\n".join(lines)
        points_are_doubtful = (self._decimal, delimiter) in ((None, ";"), (",", ","))
        if not lines or not lines[0].strip(' \t"') or (points_are_doubtful and "." in text):
            return None
        if delimiter == SPACES:
            return text if all(len(line.split()) == self._width for line in lines) else None

        # A delimiter within quotes then counts, and sends the block the slow way.
        text = "\n" + text.replace('"', "") + "\n"
        count = lines[0].count(delimiter)
        if count + 1 < self._width or text.count(delimiter) != count * len(lines):
            return None
        spare = count + 1 - self._width
        if (
            spare and text.count(delimiter * spare + "\n") != len(lines)
        ) or f"\n{delimiter * count}\n" in text:
            return None

        for before, after in (
            (delimiter, delimiter),
            (delimiter, delimiter),
            ("\n", delimiter),
            (delimiter, "\n"),
        ):
            text = text.replace(before + after, f"{before}nan{after}")
        return text[1:-1]

    def _parse_by_cell(self, block: LineBlock) -> Floats:
        # One empty line says as much as a million, and costs far less.
        lines = block.lines if any(block.lines) else block.lines[:1]
        rows = list(split_rows(lines, self._delimiter, block.first_line))
        if self._decimal is None:
            numbers = [field.index for field in self._fields if field.clock is None]
            self._decimal = find_decimal_mark(
                (row.cell(at) for row in rows for at in numbers), self._delimiter
            )

        values = []
        for row in rows:
            line = block.lines[row.line - block.first_line]
            is_cut = block.is_open and row is rows[-1] and self._is_cut(row, rows[-2:][0])
            if not any(row.cells) and line != '""':  # which is how one empty cell is written
                self._first_empty_line = self._first_empty_line or row.line
            elif _COMMENT.match(line):
                continue
            elif is_cut or self._is_remark(row):
                self._ending = self._ending or row
            else:
                if self._ending is not None:
                    self._parse_row(self._ending)  # raises, naming the cell
                self._note_row()
                values.append(self._parse_row(row))
        return np.array(values, np.float64).reshape(-1, len(self._fields))

    def _note_row(self) -> None:
        if self._has_rows:
            self.inner_empty_line = self.inner_empty_line or self._first_empty_line
        self._has_rows, self._first_empty_line = True, None

    def _is_cut(self, last: TextRow, before: TextRow) -> bool:
        """A logger that loses power stops within a row, and perhaps within a number."""
        return len(last.cells) < min(len(before.cells), self._width)

    def _is_remark(self, row: TextRow) -> bool:
        """Words below the table, or a summary such as `mean,0.2,0.4`."""
        if self._lead is None:
            return False
        cell = row.cell(self._lead.index)
        if not cell[:1].isalpha() or is_blank(cell) or (self._lead.clock and re.search(r"\d:\d", cell)):
            return False
        has_numbers = any(is_number(row.cell(field.index)) for field in self._fields)
        return not (has_numbers and re.search(r"\d", cell))

    def _parse_row(self, row: TextRow) -> list[float]:
        if any(row.cells[self._width :]) or (self._delimiter == SPACES and len(row.cells) < self._width):
            hint = "; with decimal commas, save it with semicolons" if self._delimiter == "," else ""
            raise FormatError(f"line {row.line} has {len(row.cells)} cells; expected {self._width}{hint}")
        return [self._parse_cell(row, field) for field in self._fields]

    def _parse_cell(self, row: TextRow, field: Field) -> float:
        cell = row.cell(field.index)
        if not cell:
            return math.nan
        if field.clock:
            try:
                return field.clock(cell)
            except FormatError as error:
                raise FormatError(f"line {row.line}: {error}") from None

        number = parse_number(cell, self._decimal or ".")
        if number is None and field.strict:
            raise number_error(row.line, field.name, cell)
        return math.nan if number is None else number
