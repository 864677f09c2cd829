"""Filtering in the frequency domain, where one transform serves several bands."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from beatfold.analysis.sounds.vibration import RATE_HZ, Band

Singles = NDArray[np.float32]
Complexes = NDArray[np.complex64]

_SETTLING = round(0.3 * RATE_HZ)  # zeros between the two ends, so that neither rings into the other


@dataclass(frozen=True)
class Spectrum:
    """Of signals at the working rate, along their last axis. Single precision is twice as fast."""

    bins: Complexes
    sample_count: int

    @classmethod
    def of(cls, values: NDArray[np.floating]) -> Self:
        """`values` must be about 1 in size at the most, and near 0 at both ends."""
        count = values.shape[-1]
        return cls(
            fft.rfft(
                values.astype(np.float32, copy=False), 2 * fft.next_fast_len(count // 2 + _SETTLING, True)
            ),
            count,
        )

    @property
    def step_hz(self) -> float:
        return float(RATE_HZ / 2 / (self.bins.shape[-1] - 1))

    def samples(self, band_hz: Band | None = None) -> Singles:
        """Whole, or through the papers' pair of fifth-order Butterworth filters, run forward and back."""
        bins = self.bins if band_hz is None else self.bins * _gains(self.bins.shape[-1], band_hz)
        return np.asarray(fft.irfft(bins)[..., : self.sample_count])


@lru_cache(maxsize=64)
def _gains(bin_count: int, band_hz: Band) -> Singles:
    """A digital Butterworth filter is the analogue one on a frequency scale that is warped by a tangent."""
    warped = np.tan(np.linspace(1e-4, np.pi / 2 - 1e-4, bin_count))
    low, high = np.tan(np.pi * np.array(band_hz) / RATE_HZ)
    return np.asarray(1 / (1 + (low / warped) ** 10) / (1 + (warped / high) ** 10), np.float32)
