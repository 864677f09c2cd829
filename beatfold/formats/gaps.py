"""Puts stretches of samples, which a file stores end to end, at their places in time."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from beatfold.errors import FormatError, LimitError
from beatfold.formats.contents import Samples, Signal

# No converter is wider than 24 bits, so no real sample has this value.
MISSING = int(np.iinfo(np.int32).min)

# A 30-s recording each day is 1 part in 2,880. Far beyond that, a time is wrong.
MAX_SPARSENESS = 10_000


def with_gaps(signal: Signal, firsts: ArrayLike, starts_s: ArrayLike) -> Signal:
    """`signal` with the stretch that begins at each stored index in `firsts` moved to its time."""
    stored_at = np.asarray(firsts, np.int64)
    times_s = np.asarray(starts_s, np.float64)
    check_sparseness(signal.count, float(times_s.max(initial=0.0)) * signal.rate_hz)

    shifts = np.rint(times_s * signal.rate_hz).astype(np.int64) - stored_at
    if not shifts.any():
        return signal

    # Rounding may overlap two stretches by a sample. More than that is a fault of the file.
    if (overlaps := np.flatnonzero(np.diff(shifts, prepend=0) < -1)).size:
        raise FormatError(f"the part at {times_s[overlaps[0]]:g} s starts before the one before it ends")
    shifts = np.maximum.accumulate(np.maximum(shifts, 0))
    placed_at = stored_at + shifts
    stored_ends = np.append(stored_at[1:], signal.count)

    is_float = np.dtype(signal.sample_type).kind == "f"
    sample_type = signal.sample_type if is_float else "int32"

    def fetch(first: int, last: int) -> Samples:
        samples = np.full(last - first, np.nan if is_float else MISSING, sample_type)
        reached = slice(
            max(int(np.searchsorted(placed_at, first, "right")) - 1, 0), np.searchsorted(placed_at, last)
        )
        lows = np.maximum(stored_at[reached], first - shifts[reached])
        highs = np.minimum(stored_ends[reached], last - shifts[reached])
        held = lows < highs
        if not held.any():
            return samples

        lows, highs = lows[held], highs[held]
        stored = signal.fetch(int(lows[0]), int(highs[-1])).astype(sample_type)
        if signal.missing is not None:
            stored[stored == signal.missing] = MISSING
        samples[np.arange(lows[0], highs[-1]) + np.repeat(shifts[reached][held] - first, highs - lows)] = (
            stored
        )
        return samples

    count = signal.count + int(shifts[-1])
    return replace(
        signal, count=count, sample_type=sample_type, fetch=fetch, missing=None if is_float else MISSING
    )


def check_sparseness(stored_count: int, spanned_count: float) -> None:
    if not spanned_count <= MAX_SPARSENESS * max(stored_count, 1):
        raise LimitError(
            f"its times span {spanned_count:.3g} samples, of which it holds {stored_count}; "
            f"the limit is {MAX_SPARSENESS} to 1, so look for a wrong time"
        )
