"""Envelopes: absolute and squared (Giorgis et al. 2012), Hilbert and homomorphic (Alali et al. 2025)."""

import numpy as np
from scipy import fft, signal

from beatfold.dsp.filters import band_pass, smooth
from beatfold.recording import Floats

# Alali et al. give no cut-off. This one is from Springer et al. (2016), whom they cite.
HOMOMORPHIC_CUTOFF_HZ = 8.0

# Of the largest value. Without a floor, the logarithm of one silent sample would swamp the smoothing.
_LOG_FLOOR = 1e-3


def absolute(mean: Floats, width: int) -> Floats:
    return smooth(np.abs(mean), width)


def squared(mean: Floats, width: int) -> Floats:
    return smooth(mean**2, width)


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
    smoothed = band_pass(
        logarithm, rate_hz, None, HOMOMORPHIC_CUTOFF_HZ, order=1, pad=cycles.shape[-1], even=True
    )
    return np.asarray(np.exp(smoothed))
