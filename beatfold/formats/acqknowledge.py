"""BIOPAC's AcqKnowledge files, through bioread."""

import logging
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, BinaryIO

import bioread
import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.contents import Contents, Samples, Signal
from beatfold.formats.gaps import with_gaps
from beatfold.formats.options import ReadOptions
from beatfold.formats.spill import Column, Spill

_BLOCK_BYTES = 1 << 20

# bioread prints each fault itself; here a fault becomes one error.
logging.getLogger("bioread").disabled = True


@dataclass(frozen=True)
class _Segment:
    """A stretch that was recorded without a pause. Its start is negative where data was cut away."""

    stored_at_s: float
    began_at: datetime | None


def open_file(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        try:
            datafile, columns = _load(file)
            segments = _segments(datafile)
        except FormatError:
            raise
        except Exception as error:  # bioread lets through whatever a damaged file causes
            raise FormatError("it is cut short, corrupt, or no AcqKnowledge file") from error

    signals = [
        Signal(
            channel.name,
            channel.units,
            channel.samples_per_second,
            len(column),
            column.sample_type,
            column.fetch,
            scale=channel.raw_scale_factor if channel.dtype.kind == "i" else 1.0,
            offset=channel.raw_offset if channel.dtype.kind == "i" else 0.0,
        )
        for channel, column in zip(datafile.channels, columns, strict=True)
    ]

    started_at = None
    if segments and segments[0].began_at:
        started_at = segments[0].began_at - timedelta(seconds=segments[0].stored_at_s)

    if (starts_s := _later_starts_s(segments, started_at)) is not None:
        stored_s = np.array([0.0, *(segment.stored_at_s for segment in segments[1:])])
        signals = [
            with_gaps(signal, np.minimum(np.rint(stored_s * signal.rate_hz), signal.count), [0.0, *starts_s])
            for signal in signals
        ]
        return Contents("AcqKnowledge", tuple(signals), started_at=started_at)

    joins = ", ".join(f"{segment.stored_at_s:g}" for segment in segments[1:6])
    note = f"recording was paused at {joins} s for a time that the file does not give; the parts are joined"
    return Contents("AcqKnowledge", tuple(signals), started_at=started_at, notes=(note,))


def _load(file: BinaryIO) -> tuple[Any, list[Column]]:
    reader = bioread.reader_for_streaming(file)
    datafile, spill = reader.datafile, Spill()
    columns = [Column(spill, channel.dtype.name) for channel in datafile.channels]

    if reader.is_compressed:
        for index, channel in enumerate(datafile.channels):
            for samples in _inflate(file, datafile.channel_compression_headers[index], channel):
                columns[index].append(samples)
    else:
        for buffers in reader.stream():
            for column, buffer in zip(columns, buffers, strict=True):
                column.append(buffer.buffer)

    for channel, column in zip(datafile.channels, columns, strict=True):
        if len(column) < channel.point_count:
            raise FormatError(
                f"channel {channel.name!r} is cut short: {len(column)} of {channel.point_count} samples"
            )
    return datafile, columns


def _inflate(file: BinaryIO, header: Any, channel: Any) -> Iterator[Samples]:
    """A compressed channel in blocks; bioread would inflate it whole."""
    file.seek(header.compressed_data_offset)
    inflater, left, pending = zlib.decompressobj(), channel.data_length, b""
    while left > 0 and not inflater.eof:
        compressed = inflater.unconsumed_tail or file.read(_BLOCK_BYTES)
        if not (block := inflater.decompress(compressed, min(left, _BLOCK_BYTES))) and not compressed:
            return
        left -= len(block)
        pending += block
        whole = len(pending) - len(pending) % channel.sample_size
        yield np.frombuffer(pending[:whole], channel.dtype.newbyteorder("<"))
        pending = pending[whole:]


def _segments(datafile: Any) -> list[_Segment]:
    segments = []
    for marker in datafile.event_markers or ():
        if marker.type == "Append" or (marker.type_code is None and marker.text.startswith("Segment ")):
            index = marker.sample_index - 2**32 if marker.sample_index >= 2**31 else marker.sample_index
            segments.append(_Segment(index / datafile.samples_per_second, marker.date_created_utc))

    segments.sort(key=lambda segment: segment.stored_at_s)
    before_start = sum(segment.stored_at_s <= 0 for segment in segments)
    return segments[before_start - 1 :] if before_start else [_Segment(0.0, None), *segments]


def _later_starts_s(segments: list[_Segment], started_at: datetime | None) -> list[float] | None:
    """The time of each segment after the first, or None when the file's dates do not give them."""
    starts_s, paused_s = [], 0.0
    for segment in segments[1:]:
        if started_at is None or segment.began_at is None:
            return None
        starts_s.append((segment.began_at - started_at).total_seconds())
        if starts_s[-1] < segment.stored_at_s + paused_s:
            return None
        paused_s = starts_s[-1] - segment.stored_at_s
    return starts_s
