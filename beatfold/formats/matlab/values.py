"""MATLAB's values as numbers, text and signals."""

from dataclasses import replace
from typing import Any

import numpy as np

from beatfold.formats.contents import Samples, Signal
from beatfold.formats.units import COUNTS


def numbers_in(value: object) -> Samples | None:
    """None for text, cells, structs and complex numbers."""
    return value if isinstance(value, np.ndarray) else None


def texts_in(value: Any) -> list[str]:
    """The rows of a character array, or the strings of a cell array."""
    if isinstance(value, str):
        return [value.strip()]
    if isinstance(value, list):
        return [item.strip() if isinstance(item, str) else "" for item in value]
    return []


def signal_of(name: str, unit: str, rate_hz: float, samples: Samples) -> Signal:
    is_small_integer = samples.dtype.kind in "iu" and np.can_cast(samples.dtype, "int32")
    sample_type = "int32" if is_small_integer else "float32" if samples.dtype.name == "float32" else "float64"

    def fetch(first: int, last: int) -> Samples:
        part = samples[first:last].astype(sample_type)
        return part if is_small_integer else np.where(np.isfinite(part), part, np.nan)

    signal = Signal(name, unit, rate_hz, len(samples), sample_type, fetch)
    return replace(signal, unit=COUNTS) if is_small_integer and not unit else signal
