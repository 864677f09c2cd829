"""Holds the samples of a file that can only be read from its start, so that windows need little memory."""

import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from beatfold.formats.contents import Samples

_IN_MEMORY_BYTES = 8 << 20


class Spill:
    """A nameless temporary file, which stays in memory while it is small."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, samples: Samples) -> int:
        position = self._file.seek(0, 2)
        self._file.write(samples.tobytes())
        return position

    def read(self, position: int, count: int, sample_type: str) -> Samples:
        self._file.seek(position)
        return np.frombuffer(self._file.read(count * np.dtype(sample_type).itemsize), sample_type)


class Column:
    """A growing row of samples in a spill, which other columns may share."""

    def __init__(self, spill: Spill, sample_type: str = "float64") -> None:
        self.spill = spill
        self.sample_type = sample_type
        self._bounds = [0]
        self._positions: list[int] = []

    def __len__(self) -> int:
        return self._bounds[-1]

    def append(self, samples: Samples) -> None:
        if len(samples):
            self._positions.append(self.spill.write(samples.astype(self.sample_type, copy=False)))
            self._bounds.append(len(self) + len(samples))

    def fetch(self, first: int, last: int) -> Samples:
        last = min(last, len(self))
        width = np.dtype(self.sample_type).itemsize
        parts = [np.empty(0, self.sample_type)]
        while first < last:
            block = bisect_right(self._bounds, first) - 1
            count = min(last, self._bounds[block + 1]) - first
            position = self._positions[block] + (first - self._bounds[block]) * width
            parts.append(self.spill.read(position, count, self.sample_type))
            first += count
        return np.concatenate(parts)

    def blocks(self, size: int = 1 << 16) -> Iterator[tuple[int, Samples]]:
        """Each block with the index of its first sample. None is short, unless the column is."""
        count = max(len(self) // size, 1)
        for index in range(count):
            last = (index + 1) * size if index < count - 1 else len(self)
            yield index * size, self.fetch(index * size, last)
