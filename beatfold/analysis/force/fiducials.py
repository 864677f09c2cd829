"""The paper's two fiducial points, and how their intervals agree with the ECG's."""

from dataclasses import dataclass

import numpy as np

from beatfold.analysis.core.agreement import Agreement, bland_altman
from beatfold.analysis.force.averages import BEFORE, RATE_HZ, Average
from beatfold.dsp.peaks import vertex
from beatfold.recording import Floats

_LEAST_PEAK_SHARE = 0.75  # of the average's highest; the filter rings a little before each true peak
_PEAK_SEARCH = 25  # samples either way: half a period at 20 Hz


@dataclass(frozen=True)
class Intervals:
    """Intervals between fiducial points against those of the ECG, in ms."""

    agreement: Agreement
    slope: float
    intercept_ms: float
    r_squared: float


def troughs_s(low: Average, cycle_s: float) -> Floats:
    """After each R peak, the time to the low part's deepest point before 520 ms or the next beat."""
    return _extremes_s(-low.beats, BEFORE, BEFORE + max(round(cycle_s * RATE_HZ), 3))


def peaks_s(high: Average) -> Floats:
    """After each R peak, the time to the peak that is the first large positive one in the average."""
    mean = high.mean[BEFORE:]
    peaks = (
        (mean[1:-1] > mean[:-2]) & (mean[1:-1] >= mean[2:]) & (mean[1:-1] >= _LEAST_PEAK_SHARE * mean.max())
    )
    first = BEFORE + 1 + int(peaks.argmax())
    return _extremes_s(high.beats, first - _PEAK_SEARCH, first + _PEAK_SEARCH + 1)


def compare_intervals(beats_s: Floats, delays_s: Floats) -> Intervals | None:
    agreement = bland_altman(1000 * np.diff(beats_s), 1000 * np.diff(beats_s + delays_s))
    if agreement is None:
        return None

    (ecg_variance, covariance), (_, force_variance) = np.cov(agreement.reference, agreement.estimate)
    if min(ecg_variance, force_variance) < 1e-9:  # a paced heart has no line to fit
        return Intervals(agreement, np.nan, np.nan, np.nan)
    slope = covariance / ecg_variance
    intercept_ms = agreement.estimate.mean() - slope * agreement.reference.mean()
    return Intervals(agreement, slope, intercept_ms, slope * covariance / force_variance)


def _extremes_s(beats: Floats, first: int, end: int) -> Floats:
    stretches = np.nan_to_num(beats[:, first:end])
    tops = stretches.argmax(axis=1)
    return np.where(
        np.isnan(beats[:, 0]), np.nan, (first + tops + vertex(stretches, tops) - BEFORE) / RATE_HZ
    )
