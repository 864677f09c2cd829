"""WFDB records, of one segment or many, read a few frames at a time.

The wfdb package brings pandas, which alone would take the gateway past its memory. It is the tests'
yardstick.
"""

from bisect import bisect_right
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.contents import Contents, Samples, Signal
from beatfold.formats.gaps import with_gaps
from beatfold.formats.options import ReadOptions
from beatfold.formats.wfdb_header import NO_FILE, Header, read_header
from beatfold.formats.wfdb_samples import SignalFile


def open_file(path: Path, options: ReadOptions) -> Contents:
    header = read_header(path, options.encoding)
    if not header.frame_rate_hz > 0:
        raise FormatError(f"its header gives a rate of {header.frame_rate_hz:g} Hz")

    signals = _join_segments(path, header, options) if header.segments else _signals(path, header)
    return Contents("WFDB", tuple(signals), started_at=header.started_at)


def _signals(path: Path, header: Header) -> list[Signal]:
    signals = []
    for file_name, group in groupby(header.signals, lambda line: line.file_name):
        lines = list(group)
        if file_name == NO_FILE:
            continue

        file = SignalFile(path.with_name(file_name), lines)
        frames = header.frames or file.frames
        if file.frames < frames:
            raise FormatError(f"{file_name} is cut short: it holds {file.frames} of {frames} frames")

        signals += [
            Signal(
                line.name,
                line.unit,
                header.frame_rate_hz * line.per_frame,
                frames * line.per_frame,
                file.sample_type,
                partial(file.fetch, index),
                scale=1 / line.gain,
                offset=-line.baseline / line.gain,
                missing=file.missing,
            )
            for index, line in enumerate(lines)
        ]
    return signals


def _join_segments(path: Path, header: Header, options: ReadOptions) -> list[Signal]:
    """A signal is known by its name in each segment, and has a gap where a segment lacks it."""
    parts: dict[tuple[str, int], list[tuple[float, Signal]]] = {}
    frame = 0
    for segment in header.segments:
        if segment.name != NO_FILE and segment.frames:
            segment_path = path.with_name(f"{segment.name}.hea")
            if not segment_path.is_file():
                raise FormatError(f"its segment {segment_path.name} is missing")

            own_header = read_header(segment_path, options.encoding)
            own_header = replace(own_header, frames=segment.frames, frame_rate_hz=header.frame_rate_hz)
            seen: Counter[str] = Counter()
            for signal in _signals(segment_path, own_header):
                seen[signal.name] += 1
                parts.setdefault((signal.name, seen[signal.name]), []).append(
                    (frame / header.frame_rate_hz, signal)
                )
        frame += segment.frames

    return [_join([start_s for start_s, _ in own], [signal for _, signal in own]) for own in parts.values()]


def _join(starts_s: list[float], parts: list[Signal]) -> Signal:
    if len({(part.unit, part.rate_hz) for part in parts}) > 1:
        raise FormatError(f"channel {parts[0].name!r} changes its unit or rate between segments")
    if len({(part.scale, part.offset, part.missing) for part in parts}) > 1:
        parts = [_in_units(part) for part in parts]

    bounds = [0, *np.cumsum([part.count for part in parts]).tolist()]

    def fetch(first: int, last: int) -> Samples:
        pieces = []
        while first < last:
            index = bisect_right(bounds, first) - 1
            end = min(last, bounds[index + 1])
            pieces.append(parts[index].fetch(first - bounds[index], end - bounds[index]))
            first = end
        return np.concatenate(pieces)

    return with_gaps(replace(parts[0], count=bounds[-1], fetch=fetch), bounds[:-1], starts_s)


def _in_units(signal: Signal) -> Signal:
    def fetch(first: int, last: int) -> Samples:
        samples = signal.fetch(first, last)
        return np.where(samples == signal.missing, np.nan, samples * signal.scale + signal.offset)

    return replace(signal, sample_type="float64", fetch=fetch, scale=1.0, offset=0.0, missing=None)
