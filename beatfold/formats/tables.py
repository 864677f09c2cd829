"""A lab's table of labels or references, as people save it: CSV, TSV or xlsx, in any locale."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path

from beatfold.errors import FormatError, LimitError
from beatfold.formats.finding import PathLike
from beatfold.formats.options import DecimalMark, ReadOptions
from beatfold.formats.source import naming
from beatfold.formats.text import workbook
from beatfold.formats.text.cells import TextRow, find_decimal_mark, number_error, parse_number, split_rows
from beatfold.formats.text.clock import (
    DAY_S,
    SPREADSHEET_DAYS,
    SPREADSHEET_EPOCH,
    find_date_order,
    parse_time,
)
from beatfold.formats.text.decoding import decode_text
from beatfold.formats.units import known_unit

MAX_TABLE_BYTES = 32 << 20

_DELIMITERS = "\t;,|"
_MAX_TITLE_LINES = 100

Required = Sequence[str | tuple[str, ...]]


class _Notation:
    """How one table writes its numbers and times."""

    def __init__(self, name: str, rows: list[dict[str, str]], delimiter: str, options: ReadOptions) -> None:
        self._name, self._rows, self._delimiter, self._options = name, rows, delimiter, options
        self._cells = [cell for row in rows for cell in row.values()]
        self._date_order = options.date_order or find_date_order(self._cells)
        self._decimals: dict[str, DecimalMark] = {}

    def number(self, line: int, column: str, cell: str) -> float | None:
        with naming(self._name):
            if column not in self._decimals:
                self._decimals[column] = self._options.decimal or self._find_decimal_mark(column) or "."
            if (number := parse_number(cell, self._decimals[column])) is None:
                raise number_error(line, column, cell)
        return None if math.isnan(number) else number

    def time(self, line: int, cell: str) -> datetime:
        days = parse_number(cell.replace(",", "."), ".")
        if days and SPREADSHEET_DAYS[0] < days < SPREADSHEET_DAYS[1]:
            time = SPREADSHEET_EPOCH + timedelta(seconds=round(days * DAY_S))
        else:
            with naming(f"{self._name}: line {line}"):
                time = parse_time(cell, self._date_order)
        return time if time.tzinfo else time.replace(tzinfo=self._options.zone)

    def _find_decimal_mark(self, column: str) -> DecimalMark | None:
        """A column's own numbers decide. Where they leave it open, the rest of the table may."""
        try:
            return find_decimal_mark((row.get(column, "") for row in self._rows), self._delimiter)
        except FormatError:
            return find_decimal_mark(self._cells, self._delimiter)


@dataclass(frozen=True)
class TableRow:
    """A blank or absent cell is "" or None. One that cannot be read raises, naming its line."""

    line: int
    cells: dict[str, str]
    _notation: _Notation

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float | None:
        return self._notation.number(self.line, column, self.text(column))

    def time(self, column: str) -> datetime | None:
        """It has a zone if the cell or the options give one."""
        return self._notation.time(self.line, self.text(column)) if self.text(column) else None


@dataclass(frozen=True)
class Table:
    """`columns` are the header's titles as `column_name` gives them."""

    name: str
    columns: tuple[str, ...]
    rows: tuple[TableRow, ...]
    notes: tuple[str, ...]


def read_table(path: PathLike, required: Required = (), options: ReadOptions | None = None) -> Table:
    """The header is the first row with every `required` column, and the rows above it are titles.

    A tuple in `required` gives the names that one column may have. The column then goes by the first.
    """
    options = options or ReadOptions()
    wanted = [(names,) if isinstance(names, str) else names for names in required]

    with naming(str(path)):
        lines, delimiters, notes = _lines(Path(path), wanted, options)
        lines = [unicodedata.normalize("NFC", line) for line in lines]
        delimiter, header = _find_header(lines[:_MAX_TITLE_LINES], delimiters, wanted)
        rows = [
            row for row in split_rows(lines, delimiter) if row.line > header.line and _holds_something(row)
        ]

        titles = header.cells
        if rows and all(known_unit(cell) for cell in rows[0].cells if cell.strip("-")):
            units = rows.pop(0)
            if not wanted or _lacking(titles, wanted):
                titles = _with_units(titles, units)

        columns = _columns(titles, wanted)
        for row in rows:
            if any(row.cells[len(columns) :]):
                raise FormatError(
                    f"line {row.line} has {len(row.cells)} cells, and its header has {len(columns)}"
                )

    named = [dict(zip(columns, row.cells, strict=False)) for row in rows]
    notation = _Notation(str(path), named, delimiter, options)
    table_rows = (TableRow(row.line, cells, notation) for row, cells in zip(rows, named, strict=True))
    return Table(str(path), tuple(columns), tuple(table_rows), notes)


def _lines(
    path: Path, wanted: list[tuple[str, ...]], options: ReadOptions
) -> tuple[list[str], str, tuple[str, ...]]:
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise LimitError(f"it has {size} bytes; the limit for a table is {MAX_TABLE_BYTES}")
    if workbook.is_workbook(path):
        blocks = workbook.sheet_blocks(path, options.sheet, partial(_has_header, wanted=wanted))
        return [line for block in blocks for line in block.lines], workbook.DELIMITER, ()

    decoded = decode_text(path.read_bytes(), options.encoding)
    return decoded.text.split("\n"), _DELIMITERS, decoded.encoding.notes


def _has_header(lines: list[str], wanted: list[tuple[str, ...]]) -> bool:
    return bool(wanted) and any(
        not _lacking(row.cells, wanted) for row in split_rows(lines, workbook.DELIMITER)
    )


def _find_header(lines: list[str], delimiters: str, wanted: list[tuple[str, ...]]) -> tuple[str, TextRow]:
    """The first row that lacks fewest of the wanted columns. With none wanted, the first of the widest."""
    candidates = []
    for delimiter in delimiters:
        rows = [row for row in split_rows(lines, delimiter) if _holds_something(row)]
        for row, below in pairwise([*rows, TextRow(0, [])]):
            lacking = _lacking(row.cells, wanted)
            if any(map(known_unit, below.cells)):
                lacking = min(lacking, _lacking(_with_units(row.cells, below), wanted), key=len)

            width = sum(map(bool, row.cells))
            demerit = (len(lacking), width == 1, row.line, -width) if wanted else (-width, row.line)
            candidates.append((demerit, delimiter, row, lacking))

    if not candidates:
        raise FormatError("it is empty")
    _, delimiter, header, lacking = min(candidates, key=lambda candidate: candidate[0])
    if lacking:
        seen = (
            f"; its header has {', '.join(map(repr, header.cells[:12]))}"
            if len(lacking) < len(wanted)
            else ""
        )
        raise FormatError(f"it has no column named {', '.join(map(repr, lacking))}{seen}")
    return delimiter, header


def _columns(titles: list[str], wanted: list[tuple[str, ...]]) -> list[str]:
    columns = [column_name(title) for title in titles]
    for names in wanted:
        if present := next((name for name in names if name in columns), None):
            if columns.count(present) > 1:
                raise FormatError(f"it has two columns named {present!r}")
            columns[columns.index(present)] = names[0]
    return columns


def _lacking(titles: list[str], wanted: list[tuple[str, ...]]) -> list[str]:
    present = set(map(column_name, titles))
    return [names[0] for names in wanted if present.isdisjoint(names)]


def _with_units(titles: list[str], units: TextRow) -> list[str]:
    return [f"{title} {units.cell(index)}" for index, title in enumerate(titles)]


def _holds_something(row: TextRow) -> bool:
    return any(row.cells) and not row.cells[0].startswith(("```", "sep="))


def column_name(title: str) -> str:
    """`Systole (ms)` gives `systole_ms`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", title).casefold()).strip("_")
