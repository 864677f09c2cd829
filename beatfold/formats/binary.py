"""Reading integers from the bytes of a file."""

from pathlib import Path

import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.contents import Samples


def read_bytes(path: Path, position: int, count: int) -> Samples:
    with path.open("rb") as file:
        file.seek(position)
        data = file.read(count)
    if len(data) < count:
        raise FormatError(f"{path.name} became shorter while it was read")
    return np.frombuffer(data, np.uint8)


def int24(data: Samples) -> Samples:
    """Little-endian 24-bit integers as int32."""
    widened = np.zeros((data.size // 3, 4), np.uint8)
    widened[:, 1:] = data.reshape(-1, 3)
    samples: Samples = widened.view("<i4").ravel() >> 8
    return samples
