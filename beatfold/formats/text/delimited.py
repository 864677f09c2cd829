"""A plain table of samples: CSV, TSV, or a workbook's sheet."""

from collections.abc import Iterator
from itertools import chain

from beatfold.errors import FormatError, LimitError
from beatfold.formats.container import FILE_LIMITS
from beatfold.formats.contents import Contents
from beatfold.formats.kinds import sensor_in
from beatfold.formats.options import ReadOptions
from beatfold.formats.text.cells import find_decimal_mark
from beatfold.formats.text.collecting import Collector, Series
from beatfold.formats.text.layout import find_layout
from beatfold.formats.text.lines import Block
from beatfold.formats.text.roles import TableColumn, assign_roles, table_columns
from beatfold.formats.text.rows import Field, RowParser
from beatfold.formats.text.timing import Timing

_MAX_COLUMNS = FILE_LIMITS.channels
_MAX_AXES = 3


def read_delimited(
    head: Block, rest: Iterator[Block], options: ReadOptions, *, stem: str, delimiter: str | None = None
) -> Contents:
    """`stem` is the file's name, which may tell the sensor when the columns do not."""
    layout = find_layout(head, options.decimal, delimiter)
    if len(layout.headings) > _MAX_COLUMNS:
        raise LimitError(
            f"it has {len(layout.headings)} columns; the limit is {_MAX_COLUMNS}, with a row for each sample"
        )

    cells = (cell for row in layout.sample for cell in row.cells)
    decimal = options.decimal or find_decimal_mark(cells, layout.delimiter)
    columns = table_columns(layout, decimal, options)
    roles = assign_roles(columns)
    if not roles.signals:
        raise FormatError("its table has no column of samples")
    timing = Timing(roles, layout.preamble, options)

    series = _series(roles.signals, stem)
    fields = [
        Field(column.index, column.label, own.needed)
        for column, own in zip(roles.signals, series, strict=True)
    ]
    parser = RowParser(layout.delimiter, [*timing.fields, *fields], len(columns), decimal)

    collector, split = Collector(series), len(timing.fields)
    for block in chain([head.from_line(layout.sample[0].line)], rest):
        parsed = parser.parse(block)
        collector.add(timing.seconds(parsed[:, :split]), parsed[:, split:])
    collected = collector.finish(timing.rate_hz)
    started_at = timing.started_at(collected.first_s)

    notes = [*roles.notes, *timing.notes, *parser.notes, *collected.notes]
    if parser.inner_empty_line and not timing.fields:
        notes.append(
            f"empty rows, first on line {parser.inner_empty_line}, are passed over; a gap is written NaN"
        )
    return Contents(
        "delimited text",
        collected.signals,
        started_at=started_at,
        notes=tuple(notes),
        first_time_s=timing.on_own_axis_s(collected.first_s),
        other_names=tuple(alias for column in columns for alias in column.aliases),
    )


def _series(columns: list[TableColumn], stem: str) -> list[Series]:
    """Where no column is known by its name, a few with values are the sensor that the file is named for."""
    filled = [column.index for column in columns if any(column.cells)]
    unnamed = filled if len(filled) <= _MAX_AXES and not any(column.is_needed for column in columns) else []
    return [
        Series(
            column.name,
            column.unit,
            needed=column.is_needed or column.index in unnamed,
            likely_kind=sensor_in(stem) if column.index in unnamed else None,
            aliases=column.aliases,
        )
        for column in columns
    ]
