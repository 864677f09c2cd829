"""A plain table of samples: CSV, TSV, or a workbook's sheet."""

from collections.abc import Iterator
from itertools import chain

from beatfold.errors import FormatError, LimitError
from beatfold.formats.container import FILE_LIMITS
from beatfold.formats.contents import Contents
from beatfold.formats.kinds import sensor_in
from beatfold.formats.options import ReadOptions
from beatfold.formats.text.cells import TextRow, find_decimal_mark, split_rows
from beatfold.formats.text.collecting import SignalCollector, SignalColumn
from beatfold.formats.text.events import event_rows
from beatfold.formats.text.layout import Layout
from beatfold.formats.text.lines import LineBlock
from beatfold.formats.text.roles import TableColumn, assign_roles, table_columns
from beatfold.formats.text.rows import Field, RowParser
from beatfold.formats.text.timing import Timing
from beatfold.recording import ChannelKind

_MAX_COLUMNS = FILE_LIMITS.channels
_MAX_AXES = 3


def read_delimited(
    layout: Layout, head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions, *, stem: str
) -> Contents:
    """`stem` is the file's name, which may tell the sensor when the columns do not."""
    if len(layout.headings) > _MAX_COLUMNS:
        raise LimitError(
            f"it has {len(layout.headings)} columns; the limit is {_MAX_COLUMNS}, with a row for each sample"
        )

    cells = (cell for row in layout.sample for cell in row.cells)
    decimal = options.decimal or layout.decimal or find_decimal_mark(cells, layout.delimiter)
    columns = table_columns(layout, decimal, options)
    roles = assign_roles(columns)
    if not roles.signals:
        raise FormatError("its table has no column of samples")
    timing = Timing(roles, layout, options)

    series = _series(roles.signals, stem)
    fields = [
        Field(column.index, column.label, own.needed)
        for column, own in zip(roles.signals, series, strict=True)
    ]
    parser = RowParser(layout.delimiter, [*timing.fields, *fields], len(columns), decimal)

    collector, split = SignalCollector(series), len(timing.fields)
    sampled = [index for index, own in enumerate(series) if own.needed] or [0]
    last_row, event_count = None, 0
    for block in chain([head.from_line(layout.sample[0].line)], rest):
        parsed = parser.parse(block)
        times_s, values = timing.seconds(parsed[:, :split]), parsed[:, split:]
        if timing.has_times and (is_event := event_rows(times_s, values[:, sampled])).any():
            times_s, values = times_s[~is_event], values[~is_event]
            event_count += int(is_event.sum())
        collector.add(times_s, values)
        last_row = _last_row(block, layout.delimiter) or last_row

    collected = collector.finish(timing.rate_hz)
    started_at = timing.conclude(collected.first_s, last_row, {own.rate_hz for own in collected.signals})

    notes = [*layout.notes, *roles.notes, *timing.notes, *parser.notes, *collected.notes]
    if event_count:
        notes.append(f"{event_count} rows between the samples hold none, and are passed over")
    if parser.inner_empty_line and not timing.fields:
        notes.append(
            f"empty rows, first on line {parser.inner_empty_line}, are passed over; a gap is written NaN"
        )
    return Contents(
        layout.format,
        collected.signals,
        started_at=started_at,
        notes=tuple(notes),
        first_time_s=timing.on_own_axis_s(collected.first_s),
        other_names=tuple(alias for column in columns for alias in column.aliases),
    )


def _last_row(block: LineBlock, delimiter: str) -> TextRow | None:
    """The block's last line that is surely whole."""
    lines = block.lines[:-1] if block.is_open else block.lines
    return next(split_rows([line for line in lines[-4:] if line.strip()][-1:], delimiter), None)


def _series(columns: list[TableColumn], stem: str) -> list[SignalColumn]:
    """Where no column is known by its name, a few with values are the sensor that the file is named for."""
    filled = [column.index for column in columns if any(column.cells)]
    unnamed = filled if len(filled) <= _MAX_AXES and not any(column.is_needed for column in columns) else []
    return [
        SignalColumn(
            column.name,
            column.unit,
            needed=column.is_needed or column.index in unnamed,
            kind=column.kind or (None if column.index in unnamed else ChannelKind.OTHER),
            likely_kind=sensor_in(stem) if column.index in unnamed else None,
            aliases=column.aliases,
        )
        for column in columns
    ]
