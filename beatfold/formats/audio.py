"""WAV and FLAC, through libsndfile."""

import io
import re
import struct
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import soundfile

from beatfold.errors import FormatError
from beatfold.formats.contents import Contents, Samples, Signal
from beatfold.formats.kinds import sensor_in
from beatfold.formats.options import ReadOptions
from beatfold.formats.units import COUNTS
from beatfold.recording import ChannelKind

_INTEGER_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}

# How libsndfile's log tells of a data chunk that is shorter than it claims.
_SHORT_DATA = re.compile(r"^data : (\d+) \(should be (\d+)\)", re.MULTILINE)
_STREAMED_SIZE = 0x7FFF0000  # a recorder that cannot know the size writes one at least this large
_MAX_CHUNKS = 64


class _Unfinished(io.FileIO):
    """A WAV file whose recorder never wrote the sizes, read as if it had written "unknown"."""

    def __init__(self, path: Path, size_at: int) -> None:
        super().__init__(path)
        self._unknown = [*range(4, 8), *range(size_at, size_at + 4)]

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        for position in self._unknown:
            if start <= position < start + count:
                buffer[position - start : position - start + 1] = b"\xff"
        return count


def _unwritten_size_at(path: Path) -> int | None:
    """Where the size of the samples stands, if it is 0 and the header does not account for the file."""
    with path.open("rb") as file:
        riff = file.read(12)
        if riff[:4] != b"RIFF" or int.from_bytes(riff[4:8], "little") + 8 >= path.stat().st_size:
            return None
        for _ in range(_MAX_CHUNKS):
            name, size = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
            if name == b"data":
                return None if size else file.tell() - 4
            file.seek(size + size % 2, io.SEEK_CUR)
    return None


class Audio:
    """A sound file's samples as it stores them: integers stay integers."""

    def __init__(self, path: Path) -> None:
        self._path, self._size_at = path, _unwritten_size_at(path)
        self.is_unfinished = self._size_at is not None
        try:
            with self._open() as file:
                described = soundfile.info(file)
        except soundfile.LibsndfileError as error:
            raise FormatError(f"{path.name} is no WAV or FLAC file: {error.error_string}") from None

        if (short := _SHORT_DATA.search(described.extra_info)) and int(short[1]) < _STREAMED_SIZE:
            raise FormatError(f"it is cut short: it holds {short[2]} of {short[1]} bytes of samples")

        self.format: str = described.format
        self.rate_hz: float = described.samplerate
        self.frames: int = described.frames
        self.channels: int = described.channels
        self.bits = _INTEGER_BITS.get(described.subtype)
        if self.bits is None:
            self.sample_type = "float64" if described.subtype == "DOUBLE" else "float32"
        else:
            self.sample_type = "int16" if self.bits <= 16 else "int32"

    def _open(self) -> BinaryIO:
        return self._path.open("rb") if self._size_at is None else _Unfinished(self._path, self._size_at)

    def read(self, first: int, last: int) -> Samples:
        """One row for each frame."""
        try:
            with self._open() as file:
                rows: Samples = soundfile.read(
                    file, start=first, stop=last, dtype=self.sample_type, always_2d=True
                )[0]
        except soundfile.LibsndfileError as error:
            raise FormatError(f"{self._path.name} is cut short or corrupt: {error.error_string}") from None

        if len(rows) < last - first:
            raise FormatError(f"{self._path.name} is cut short: it ends after {first + len(rows)} samples")
        return rows if self.bits is None else rows >> (8 * rows.itemsize - self.bits)


def open_file(path: Path, options: ReadOptions) -> Contents:
    audio = Audio(path)
    read = lru_cache(maxsize=1)(audio.read)

    def fetch(index: int, first: int, last: int) -> Samples:
        return read(first, last)[:, index].copy()

    # Its channels have no names. One alone is a stethoscope's, unless the file's name says otherwise.
    kind = sensor_in(path.stem) or (ChannelKind.PCG if audio.channels == 1 else None)
    unit = COUNTS if audio.bits else "NU"
    signals = tuple(
        Signal(
            "", unit, audio.rate_hz, audio.frames, audio.sample_type, partial(fetch, index), likely_kind=kind
        )
        for index in range(audio.channels)
    )
    notes = ("its header gives no length, as in an unfinished file; it is read to its end",)
    return Contents(audio.format, signals, notes=notes if audio.is_unfinished else ())
