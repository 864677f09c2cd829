"""WAV and FLAC, through libsndfile."""

import re
from functools import lru_cache, partial
from pathlib import Path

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


class Audio:
    """A sound file's samples as it stores them: integers stay integers."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            with path.open("rb") as file:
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

    def read(self, first: int, last: int) -> Samples:
        """One row for each frame."""
        try:
            with self._path.open("rb") as file:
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
    return Contents(audio.format, signals)
