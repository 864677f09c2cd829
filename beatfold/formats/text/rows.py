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
    Row,
    find_decimal_mark,
    is_blank,
    is_number,
    number_error,
    parse_number,
    split_rows,
)
from beatfold.formats.text.lines import Block
from beatfold.recording import Floats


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
        self._ending: Row | None = None  # a row that is wrong unless the table ends there
        self._first_empty_line: int | None = None
        self._has_rows = False
        self.inner_empty_line: int | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        if self._ending is None:
            return ()
        return (f"line {self._ending.line} and what follows are no whole rows, and are left out",)

    def parse(self, block: Block) -> Floats:
        """One row for each of the table's, and one column for each field. A blank cell is NaN."""
        values = self._parse_clean(block.lines) if self._ending is None else None
        if values is None:
            return self._parse_by_cell(block)

        self._note_row()
        values[np.isinf(values)] = np.nan
        return values

    def _parse_clean(self, lines: list[str]) -> Floats | None:
        text = "\n".join(lines)
        if not lines or '"' in text or not lines[0].strip():
            return None

        delimiter = None if self._delimiter == SPACES else self._delimiter
        if delimiter is None:
            if any(len(line.split()) != self._width for line in lines):
                return None
        else:
            spare = lines[0].count(delimiter) + 1 - self._width
            if spare < 0 or text.count(delimiter) != (self._width + spare - 1) * len(lines):
                return None
            if spare and (text + "\n").count(delimiter * spare + "\n") != len(lines):
                return None

        if self._decimal == ",":
            if "." in text and not any(field.clock for field in self._fields):
                return None
            if delimiter != ",":
                # Swapped, so that a point among the thousands is no number for NumPy.
                lines = text.translate(str.maketrans(",.", ".\x00")).split("\n")
        elif self._decimal is None and self._delimiter == ";" and "." in text:
            return None

        def restoring(clock: Callable[[str], float]) -> Callable[[str], float]:
            return lambda cell: clock(cell.replace("\x00", "."))

        try:
            values: Floats = np.loadtxt(
                lines,
                delimiter=delimiter,
                comments=None,
                usecols=[field.index for field in self._fields],
                converters={field.index: restoring(field.clock) for field in self._fields if field.clock},
                ndmin=2,
            )
        except (ValueError, FormatError):
            return None
        return values if len(values) == len(lines) else None

    def _parse_by_cell(self, block: Block) -> Floats:
        rows = list(split_rows(block.lines, self._delimiter, block.first_line))
        if self._decimal is None:
            numbers = [field.index for field in self._fields if field.clock is None]
            self._decimal = find_decimal_mark(
                (row.cell(at) for row in rows for at in numbers), self._delimiter
            )

        values = []
        for row in rows:
            # An empty cell alone on its line is written as "".
            if not any(row.cells) and block.lines[row.line - block.first_line] != '""':
                self._first_empty_line = self._first_empty_line or row.line
            elif self._is_ending(row):
                self._ending = self._ending or row
            else:
                self._note_row()
                if self._ending is not None:
                    values.append(self._parse_row(self._ending))
                    self._ending = None
                values.append(self._parse_row(row))
        return np.array(values, np.float64).reshape(-1, len(self._fields))

    def _note_row(self) -> None:
        if self._has_rows:
            self.inner_empty_line = self.inner_empty_line or self._first_empty_line
        self._has_rows, self._first_empty_line = True, None

    def _is_ending(self, row: Row) -> bool:
        """A remark below the table, or a summary such as `mean,0.2,0.4`."""
        first = row.cell(self._fields[0].index)
        if (
            first[:1].isdigit()
            or is_number(first)
            or is_blank(first)
            or (self._fields[0].clock and re.search(r"\d:\d", first))
        ):
            return False
        return not re.search(r"\d", first) or not any(
            is_number(row.cell(field.index)) for field in self._fields
        )

    def _parse_row(self, row: Row) -> list[float]:
        if any(row.cells[self._width :]) or (self._delimiter == SPACES and len(row.cells) < self._width):
            hint = "; with decimal commas, save it with semicolons" if self._delimiter == "," else ""
            raise FormatError(f"line {row.line} has {len(row.cells)} cells; expected {self._width}{hint}")
        return [self._parse_cell(row, field) for field in self._fields]

    def _parse_cell(self, row: Row, field: Field) -> float:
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
