"""The storage formats of WFDB signal files, as PhysioNet's signal(5) describes them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from beatfold.errors import FormatError, UnknownFormatError
from beatfold.formats.binary import int24, read_bytes
from beatfold.formats.contents import Samples
from beatfold.formats.wfdb_header import SignalLine

_DIFFERENCES = 8
_FLAC = (508, 516, 524)
_SUMMED_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class _Packing:
    """`samples` samples of `bits` bits fill `size` bytes."""

    bits: int
    samples: int
    size: int
    unpack: Callable[[Samples], Samples]


def _signed(columns: Sequence[Samples], bits: int) -> Samples:
    spare = 16 - bits
    return (np.stack(columns, axis=1).ravel().astype(np.int16) << spare) >> spare


def _unpack_212(data: Samples) -> Samples:
    low, shared, high = data.reshape(-1, 3).astype(np.int16).T
    return _signed([low | (shared & 0x0F) << 8, high | (shared & 0xF0) << 4], 12)


def _unpack_310(data: Samples) -> Samples:
    first, second = data.view("<u2").reshape(-1, 2).T
    return _signed([first >> 1, second >> 1, first >> 11 | (second >> 11) << 5], 10)


def _unpack_311(data: Samples) -> Samples:
    words = data.view("<u4")
    return _signed([words, words >> 10, words >> 20], 10)


_PACKINGS = {
    _DIFFERENCES: _Packing(32, 1, 1, lambda data: data.view(np.int8)),
    16: _Packing(16, 1, 2, lambda data: data.view("<i2")),
    24: _Packing(24, 1, 3, int24),
    32: _Packing(32, 1, 4, lambda data: data.view("<i4")),
    61: _Packing(16, 1, 2, lambda data: data.view(">i2")),
    80: _Packing(8, 1, 1, lambda data: data.astype(np.int16) - 128),
    160: _Packing(16, 1, 2, lambda data: (data.view("<u2") ^ 0x8000).view(np.int16)),
    212: _Packing(12, 2, 3, _unpack_212),
    310: _Packing(10, 3, 4, _unpack_310),
    311: _Packing(10, 3, 4, _unpack_311),
}


class SignalFile:
    """One signal file, which holds the signals of `lines` frame by frame."""

    def __init__(self, path: Path, lines: Sequence[SignalLine]) -> None:
        self._path, self._lines = path, lines
        self._format, self._offset = lines[0].format, lines[0].byte_offset
        self._frame_size = sum(line.per_frame for line in lines)
        if self._format not in (*_PACKINGS, *_FLAC) or any(line.format != self._format for line in lines):
            formats = " and ".join(sorted({str(line.format) for line in lines}))
            raise UnknownFormatError(f"{path.name} is in WFDB format {formats}, which is not read")
        if not path.is_file():
            raise FormatError(f"its signal file {path.name} is missing")

        bits = self._format - 500 if self._format in _FLAC else _PACKINGS[self._format].bits
        self.sample_type = "int16" if bits <= 16 else "int32"
        self.missing = -(1 << (bits - 1))

        if self._format in _FLAC:
            from beatfold.formats.audio import Audio

            self._audio = Audio(path)
            if self._audio.channels != len(lines) or len({line.per_frame for line in lines}) > 1:
                raise FormatError(f"{path.name} does not hold the signals that its header describes")
            self.frames = max(self._audio.frames - self._offset, 0) // lines[0].per_frame
        else:
            packing = _PACKINGS[self._format]
            self._size = max(path.stat().st_size - self._offset, 0)
            self.frames = self._size * packing.samples // packing.size // self._frame_size

        # The signals of one window ask for the same frames, one after the other.
        self._frames = lru_cache(maxsize=1)(self._read_frames)

    def fetch(self, index: int, first: int, last: int) -> Samples:
        line = self._lines[index]
        shift = line.skew * line.per_frame
        stored_last = min(last + shift, self.frames * line.per_frame)

        samples = np.full(last - first, self.missing, self.sample_type)
        if first + shift < stored_last:
            stored = self._stored(index, first + shift, stored_last)
            if self._format == _DIFFERENCES:
                stored = np.cumsum(stored, dtype=np.int64) + self._value_before(index, first + shift)
            samples[: len(stored)] = stored
        return samples

    def _value_before(self, index: int, first: int) -> int:
        starts = range(0, first, _SUMMED_AT_ONCE)
        sums = (
            self._stored(index, at, min(at + _SUMMED_AT_ONCE, first)).sum(dtype=np.int64) for at in starts
        )
        return self._lines[index].initial_value + int(sum(sums))

    def _stored(self, index: int, first: int, last: int) -> Samples:
        per_frame = self._lines[index].per_frame
        column = sum(line.per_frame for line in self._lines[:index])
        frames = self._frames(first // per_frame, math.ceil(last / per_frame))
        skipped = first % per_frame
        return frames[:, column : column + per_frame].ravel()[skipped : skipped + last - first]

    def _read_frames(self, first: int, last: int) -> Samples:
        if self._format in _FLAC:
            per_frame = self._lines[0].per_frame
            rows = self._audio.read(self._offset + first * per_frame, self._offset + last * per_frame)
            return rows.reshape(last - first, per_frame, -1).transpose(0, 2, 1).reshape(last - first, -1)

        packing = _PACKINGS[self._format]
        low, high = first * self._frame_size, last * self._frame_size
        start, end = low // packing.samples * packing.size, math.ceil(high / packing.samples) * packing.size
        data = read_bytes(self._path, self._offset + start, min(end, self._size) - start)
        if end > self._size:  # the last group may be written in part
            data = np.pad(data, (0, end - self._size))

        skipped = low % packing.samples
        return packing.unpack(data)[skipped : skipped + high - low].reshape(last - first, -1)
