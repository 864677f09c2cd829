"""Finds the table in a file's first lines: its delimiter, its header, and where its rows begin."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from beatfold.errors import FormatError, UnknownFormatError
from beatfold.formats.kinds import kind_of, words_of
from beatfold.formats.options import DecimalMark
from beatfold.formats.text.cells import SPACES, Row, is_blank, is_number, plain, split_rows
from beatfold.formats.text.clock import split_stamp
from beatfold.formats.text.lines import Block
from beatfold.formats.units import known_unit, split_unit

ONE_COLUMN = "\x1f"  # a delimiter that no line holds

_SAMPLED_LINES = 400  # titles and a logger's settings take at most half of these
_JUDGED_ROWS = 24
_RUN_OF_ROWS = 3

# A number that a person may have spoiled, such as `(12.5)` or `12.5 mV`.
_NEARLY_A_NUMBER = re.compile(r"[(+-]?[.,]?\d[\d.,' ]{0,30}(\D{1,8}\d?)?")
_TIME_WORDS = frozenset(
    [
        "t",
        "ts",
        "time",
        "times",
        "timestamp",
        "timestamps",
        "datetime",
        "clock",
        "elapsed",
        "epoch",
        "seconds",
        "sec",
        "secs",
        "ms",
        "msec",
        "millis",
        "milliseconds",
        "micros",
        "microseconds",
        "zeit",
        "temps",
        "tiempo",
        "tempo",
        "tijd",
    ]
)


@dataclass(frozen=True)
class Heading:
    """`title` is as it was written, and `name` is that without its unit."""

    title: str
    name: str
    unit: str


@dataclass(frozen=True)
class Layout:
    delimiter: str
    headings: list[Heading]  # one for each column, with empty names if there is no header
    preamble: list[str]  # the lines above the first row
    sample: list[Row]  # the first rows


def find_layout(block: Block, decimal: DecimalMark | None, delimiter: str | None = None) -> Layout:
    lines = block.lines[:_SAMPLED_LINES]
    delimiter = delimiter or _find_delimiter(lines, decimal)
    rows = [row for row in split_rows(lines, delimiter) if any(row.cells)]
    columns = _columns_of_values(rows)
    start = _first_run(rows, columns)
    header, units = _find_header(rows[:start], columns, delimiter)

    # A row with numbers between the header and the run is a damaged row, and is refused as one.
    if header:
        later = (index for index, row in enumerate(rows[:start]) if row.line > header.line)
        start = next(
            (index for index in later if any(is_value(rows[index].cell(at)) for at in columns)), start
        )

    titles = _titles(header, delimiter) if header else []
    width = max(
        max(index + 1 for index, cell in enumerate(row.cells) if cell) for row in rows[start:][:_JUDGED_ROWS]
    )
    if (
        delimiter == ","
        and len(titles) <= 1
        and all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in _tail(lines))
    ):
        if titles and _is_known(titles[0]):
            return find_layout(block, decimal, ONE_COLUMN)
        if decimal is None:
            raise FormatError(
                "its commas may part columns or mark decimals; --decimal . or --decimal , says which"
            )
    if width > 1 and len(titles) == 1:
        titles = []  # a title over a table without a header

    count = len(titles) or width
    headings = [
        _heading(titles[at] if titles else "", units.cell(at) if units else "") for at in range(count)
    ]
    return Layout(delimiter, headings, lines[: rows[start].line - 1], rows[start:])


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(_NEARLY_A_NUMBER.fullmatch(plain(cell))) or split_stamp(cell) is not None


def is_time_name(name: str) -> bool:
    return not _TIME_WORDS.isdisjoint(words_of(name))


def _tail(lines: Sequence[str]) -> list[str]:
    """Lines that are surely rows: from the later half of those that hold a digit."""
    with_digits = [line.strip("\r ") for line in lines if re.search(r"\d", line)]
    return with_digits[len(with_digits) // 2 :][-_JUDGED_ROWS:]


def _find_delimiter(lines: Sequence[str], decimal: DecimalMark | None) -> str:
    if declared := re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.IGNORECASE):
        return declared[1]

    tail = _tail(lines)
    for delimiter in "\t;|":
        if sum(delimiter in line for line in tail) > len(tail) / 2:
            return delimiter

    def share_of_values(delimiter: str) -> float:
        cells = [cell for row in split_rows(tail, delimiter) for cell in row.cells if cell]
        return sum(is_number(cell) or split_stamp(cell) is not None for cell in cells) / max(len(cells), 1)

    # With a decimal comma, commas part only cells that are quoted.
    commas_part = any("," in line for line in tail) and (decimal != "," or any('"' in line for line in tail))
    spaces_part = sum(len(re.split(r"[ \t]+", line)) > 1 for line in tail) > len(tail) / 2
    has_text_or_gaps = any(re.search(r",\s|,,|,[^\d\s]|[^\d\s],", line) for line in tail)
    if commas_part and (
        has_text_or_gaps or not spaces_part or share_of_values(",") >= share_of_values(SPACES)
    ):
        return ","
    return SPACES if spaces_part else ONE_COLUMN


def _columns_of_values(rows: Sequence[Row]) -> list[int]:
    judged: list[Row] = []
    for row in reversed(rows):
        if len(judged) < 2 * _JUDGED_ROWS and any(map(is_value, row.cells)):
            judged.append(row)
    judged = judged[: (len(judged) + 1) // 2]

    columns = []
    for index in range(max((len(row.cells) for row in judged), default=0)):
        cells = [cell for row in judged if not is_blank(cell := row.cell(index))]
        if sum(map(is_value, cells)) > len(cells) / 2:
            columns.append(index)
    return columns


def _first_run(rows: Sequence[Row], columns: Sequence[int]) -> int:
    """Where rows of values begin and keep on. A lone one further up is a logger's setting."""
    run = 0
    for index, row in enumerate(rows):
        cells = [cell for column in columns if not is_blank(cell := row.cell(column))]
        words = [cell for cell in cells if not is_value(cell)]
        holds_values = len(words) < len(cells) / 2 and not any(map(is_time_name, words))
        is_gap = not cells and all(map(is_blank, row.cells)) and not any(map(known_unit, row.cells))
        run = run + 1 if holds_values or is_gap else 0
        if run == _RUN_OF_ROWS:
            return index + 1 - run

    if run and columns:
        return len(rows) - run
    raise UnknownFormatError("it holds no table of numbers")


def _find_header(
    rows: Sequence[Row], columns: Sequence[int], delimiter: str
) -> tuple[Row | None, Row | None]:
    """The row of names, and the row of units if one follows it."""

    def merit(row: Row) -> tuple[int, ...]:
        titles = _titles(row, delimiter)
        named = sum(bool(titles[column]) for column in columns if column < len(titles))
        return (
            named > len(columns) / 2,
            not _is_row_of_units(row),
            sum(map(_is_known, titles)),
            named,
            row.line,
        )

    def is_header(row: Row) -> bool:
        cells = [row.cell(column) for column in columns]
        return not any(map(is_number, cells)) or (is_time_name(row.cells[0]) and len(columns) > 2)

    header = max(filter(is_header, rows), key=merit, default=None)
    if header is None:
        return None, None
    following = next((row for row in rows if row.line > header.line), None)
    return header, following if following and any(map(known_unit, map(plain, following.cells))) else None


def _titles(header: Row, delimiter: str) -> list[str]:
    titles = [cell.strip("' ") for cell in header.cells]
    titles[0] = titles[0].lstrip("#%/ ")
    if delimiter != SPACES:
        return titles

    # `time (s)` and `Acc X` are each one title.
    joined: list[str] = []
    for title in filter(None, titles):
        is_axis = (
            title in ("X", "Y", "Z", "x", "y", "z") and bool(joined) and joined[-1].lower().startswith("acc")
        )
        if joined and (title.startswith(("(", "[")) or is_axis):
            joined[-1] += f" {title}"
        else:
            joined.append(title)
    return joined


def _is_known(title: str) -> bool:
    return is_time_name(title) or kind_of(*split_unit(title)) is not None


def _is_row_of_units(row: Row) -> bool:
    cells = [plain(cell) for cell in row.cells if not is_blank(cell)]
    return sum(known_unit(cell) is not None for cell in cells) > len(cells) / 2


def _heading(title: str, unit_below: str) -> Heading:
    name, unit = split_unit(title[:200])
    unit_below = "" if is_blank(unit_below) else plain(unit_below).strip("()[]")
    return Heading(title, name, unit or known_unit(unit_below) or unit_below)
