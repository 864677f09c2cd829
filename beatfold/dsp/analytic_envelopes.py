"""The two envelopes that Alali et al. (2025) take from the analytic signal."""

from functools import lru_cache

import numpy as np
from scipy import fft, signal

from beatfold.recording import Floats

# The paper gives no cut-off. This one is from Springer et al. (2016), whom it cites.
HOMOMORPHIC_CUTOFF_HZ = 8.0

# Of the largest value. Without a floor, the logarithm of one silent sample would swamp the smoothing.
_LOG_FLOOR = 1e-3


def hilbert_envelope(cycles: Floats) -> Floats:
    """The magnitude of the analytic signal, along the last axis."""
    length = cycles.shape[-1]
    # Padding keeps S1, at the start of a cycle, from wrapping round to its end.
    analytic = signal.hilbert(cycles, fft.next_fast_len(2 * length), axis=-1)
    return np.asarray(np.abs(analytic[..., :length]))


def homomorphic_envelope(cycles: Floats, rate_hz: float) -> Floats:
    """The Hilbert envelope, smoothed without delay in its logarithm, along the last axis."""
    magnitude = hilbert_envelope(cycles)
    floor = np.maximum(_LOG_FLOOR * magnitude.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    logarithm = np.log(np.maximum(magnitude, floor))
    smoothed = signal.filtfilt(*_low_pass(rate_hz), logarithm, padtype="even", padlen=cycles.shape[-1] - 1)
    return np.asarray(np.exp(smoothed))


@lru_cache(maxsize=16)
def _low_pass(rate_hz: float) -> tuple[Floats, Floats]:
    numerator, denominator = signal.butter(1, HOMOMORPHIC_CUTOFF_HZ, fs=rate_hz)
    return numerator, denominator
