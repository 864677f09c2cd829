"""A lab's table of labels or references, as people save it: CSV, TSV or xlsx, in any locale."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from beatfold.errors import FormatError, LimitError
from beatfold.formats.finding import PathLike
from beatfold.formats.options import DecimalMark, ReadOptions
from beatfold.formats.source import naming
from beatfold.formats.text import workbook
from beatfold.formats.text.cells import Row, find_decimal_mark, number_error, parse_number, split_rows
from beatfold.formats.text.clock import SPREADSHEET_DAYS, SPREADSHEET_EPOCH, find_date_order, parse_time
from beatfold.formats.text.decoding import decode_text
from beatfold.formats.units import known_unit

MAX_TABLE_BYTES = 32 << 20

_DELIMITERS = "\t;,|"
_MAX_TITLE_LINES = 100

Required = Sequence[str | tuple[str, ...]]


class Table:
    """`columns` are the header's names in lower case, with `_` for spaces and brackets."""

    def __init__(
        self,
        name: str,
        columns: list[str],
        rows: list[Row],
        delimiter: str,
        options: ReadOptions,
        notes: tuple[str, ...],
    ) -> None:
        self.name, self.columns, self.notes = name, tuple(columns), notes
        self.rows = tuple(
            TableRow(self, row.line, dict(zip(columns, row.cells, strict=False))) for row in rows
        )
        self._delimiter, self._options = delimiter, options
        self._decimals: dict[str, DecimalMark] = {}
        self._date_order = options.date_order or find_date_order(cell for row in rows for cell in row.cells)

    def _decimal(self, column: str) -> DecimalMark:
        """A column's own numbers decide. Where they leave it open, the rest of the table may."""
        if column not in self._decimals:
            try:
                own = self._options.decimal or find_decimal_mark(
                    (row.text(column) for row in self.rows), self._delimiter
                )
            except FormatError:
                own = find_decimal_mark(
                    (cell for row in self.rows for cell in row.cells.values()), self._delimiter
                )
            self._decimals[column] = own or "."
        return self._decimals[column]


@dataclass(frozen=True)
class TableRow:
    """A blank or absent cell is "" or None. One that cannot be read raises, naming its line."""

    table: Table
    line: int
    cells: dict[str, str]

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float | None:
        with naming(self.table.name):
            number = parse_number(self.text(column), self.table._decimal(column))
            if number is None:
                raise number_error(self.line, column, self.text(column))
        return None if math.isnan(number) else number

    def time(self, column: str) -> datetime | None:
        """It has a zone if the cell or the options give one."""
        if not (text := self.text(column)):
            return None

        days = parse_number(text.replace(",", "."), ".")
        if days and SPREADSHEET_DAYS[0] < days < SPREADSHEET_DAYS[1]:
            time = SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86_400))
        else:
            with naming(f"{self.table.name}: line {self.line}"):
                time = parse_time(text, self.table._date_order)
        return time if time.tzinfo else time.replace(tzinfo=self.table._options.zone)


def read_table(path: PathLike, required: Required = (), options: ReadOptions | None = None) -> Table:
    """The header is the first row with every `required` column, and the rows above it are titles.

    A tuple in `required` gives the names that one column may have. The column then goes by the first.
    """
    options = options or ReadOptions()
    wanted = [(names,) if isinstance(names, str) else names for names in required]

    with naming(str(path)):
        lines, delimiters, notes = _lines(Path(path), options)
        delimiter, header = _find_header(lines[:_MAX_TITLE_LINES], delimiters, wanted)
        rows = [
            row for row in split_rows(lines, delimiter) if row.line > header.line and _holds_something(row)
        ]

        titles = header.cells
        if rows and all(known_unit(cell) for cell in rows[0].cells if cell.strip("-")):
            units = rows.pop(0)
            if not _has_all(header, wanted):
                titles = [f"{title} {units.cell(index)}" for index, title in enumerate(titles)]

        columns = _columns(titles, wanted)
        for row in rows:
            if any(row.cells[len(columns) :]):
                raise FormatError(
                    f"line {row.line} has {len(row.cells)} cells, and its header has {len(columns)}"
                )
    return Table(str(path), columns, rows, delimiter, options, notes)


def _lines(path: Path, options: ReadOptions) -> tuple[list[str], str, tuple[str, ...]]:
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise LimitError(f"it has {size} bytes; the limit for a table is {MAX_TABLE_BYTES}")
    if workbook.is_workbook(path):
        blocks = workbook.sheet_blocks(path, options.sheet, is_recording=False)
        return [line for block in blocks for line in block.lines], workbook.DELIMITER, ()

    decoded = decode_text(path.read_bytes(), options.encoding)
    return decoded.text.split("\n"), _DELIMITERS, decoded.encoding.notes


def _find_header(lines: list[str], delimiters: str, wanted: list[tuple[str, ...]]) -> tuple[str, Row]:
    candidates = []
    for delimiter in delimiters:
        rows = [row for row in split_rows(lines, delimiter) if _holds_something(row)]
        for row, below in zip(rows, [*rows[1:], Row(0, [])], strict=False):
            with_units = Row(
                row.line, [f"{title} {below.cell(index)}" for index, title in enumerate(row.cells)]
            )
            found = max(
                _found(row, wanted), _found(with_units, wanted) if any(map(known_unit, below.cells)) else 0
            )
            width = sum(map(bool, row.cells))
            candidates.append(
                (
                    (found, width > 1, -row.line if wanted else width, width if wanted else -row.line),
                    delimiter,
                    row,
                )
            )

    if not candidates:
        raise FormatError("it is empty")
    (found, *_), delimiter, header = max(candidates, key=lambda candidate: candidate[0])
    if found < len(wanted):
        present = {column_name(cell) for cell in header.cells}
        lacking = ", ".join(repr(names[0]) for names in wanted if present.isdisjoint(names))
        seen = f"; its header has {', '.join(map(repr, header.cells[:12]))}" if found else ""
        raise FormatError(f"it has no column named {lacking}{seen}")
    return delimiter, header


def _columns(titles: list[str], wanted: list[tuple[str, ...]]) -> list[str]:
    columns = [column_name(title) for title in titles]
    for names in wanted:
        if present := next((name for name in names if name in columns), None):
            if columns.count(present) > 1:
                raise FormatError(f"it has two columns named {present!r}")
            columns[columns.index(present)] = names[0]
    return columns


def _found(row: Row, wanted: list[tuple[str, ...]]) -> int:
    present = {column_name(cell) for cell in row.cells}
    return sum(not present.isdisjoint(names) for names in wanted)


def _has_all(row: Row, wanted: list[tuple[str, ...]]) -> bool:
    return bool(wanted) and _found(row, wanted) == len(wanted)


def _holds_something(row: Row) -> bool:
    return any(row.cells) and not row.cells[0].startswith(("```", "sep="))


def column_name(title: str) -> str:
    """`Systole (ms)` gives `systole_ms`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", title).casefold()).strip("_")
