"""The ECG chain of Areiza-Laverde et al. (2021), sections 2.2.1 and 2.2.2.

The paper cites its normalisation and its detector without their constants, so these are after
Šarlija et al. (2017) and Doyen et al. (2019). Doyen's detector learns as it goes, and its warm-up would
take most of a recording; this one seeds the labels, fits them over the whole recording, and repeats.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal, special

from beatfold.dsp.arrays import Mask
from beatfold.dsp.baseline import remove_baseline
from beatfold.dsp.epochs import cut
from beatfold.dsp.filters import band_pass
from beatfold.recording import Floats

RATE_HZ = 500.0  # all durations and frequencies here are a pig's
START_UP_S = 1.0  # the amplifier may saturate while the implant wakes
QRS_BAND_HZ = (20.0, 50.0)  # section 2.2.1

_RANGE_WINDOW_S = 1.0  # holds a beat at any usual rate
_ENERGY_WINDOW_S = 0.1  # the width of a QRS
_REFRACTORY_S = 0.2  # Pan and Tompkins's
_QRS_REACH_S = 0.05  # half the width of a QRS
_SEED_SHARE = 0.3  # of the tall candidates' energy, as Pan and Tompkins set their threshold
_ROUNDS = 3  # of fitting and relabelling; the paper gives none
_LEAST_SPREAD = 0.1  # keeps a distribution of near-equal values from shutting out all others


def normalised_ecg(ecg: Floats) -> Floats:
    """Baseline removed, band-passed, and divided by its smoothed local range."""
    filtered = band_pass(remove_baseline(ecg, RATE_HZ), RATE_HZ, *QRS_BAND_HZ)

    window = round(_RANGE_WINDOW_S * RATE_HZ)
    local_range = ndimage.maximum_filter1d(filtered, window) - ndimage.minimum_filter1d(filtered, window)
    local_range = ndimage.uniform_filter1d(local_range, window)

    floor = max(float(np.median(local_range)), 1e-6 * float(local_range.max()), np.finfo(float).tiny)
    normalised: Floats = filtered / np.maximum(local_range, floor)
    return normalised


def detect(ecg: Floats) -> tuple[Floats, Floats]:
    """The times of the R peaks in an ECG at `RATE_HZ`, and the posterior probability of each."""
    normalised = normalised_ecg(ecg)
    squared_slope = np.gradient(normalised) ** 2
    energy = ndimage.uniform_filter1d(squared_slope, round(_ENERGY_WINDOW_S * RATE_HZ))

    candidates = signal.find_peaks(energy, height=1e-9, distance=_REFRACTORY_S * RATE_HZ)[0]
    if not len(candidates):
        return np.empty(0), np.empty(0)

    is_beat = energy[candidates] > _SEED_SHARE * np.percentile(energy[candidates], 85)
    peaks = _r_peaks(normalised, candidates, is_beat)
    shapes = _around(normalised, peaks)
    slope = np.log(_around(squared_slope, peaks).max(axis=1) + 1e-12)
    amplitude = np.log(np.abs(shapes).max(axis=1) + 1e-12)

    posterior = is_beat.astype(float)
    for _ in range(_ROUNDS):
        if min(is_beat.sum(), (~is_beat).sum()) < 2:
            break
        correlation = _correlation(shapes, shapes[is_beat].mean(axis=0))
        posterior = _fused_posterior(np.array([slope, amplitude, correlation]), is_beat)
        is_beat = posterior > 0.5

    return peaks[is_beat] / RATE_HZ, posterior[is_beat]


def _around(values: Floats, centres: NDArray[np.intp]) -> Floats:
    reach = round(_QRS_REACH_S * RATE_HZ)
    return cut(values, centres - reach, 2 * reach + 1)


def _r_peaks(normalised: Floats, candidates: NDArray[np.intp], is_beat: Mask) -> NDArray[np.intp]:
    """Each candidate's extreme, on the side where most beats have theirs."""
    shapes = _around(normalised, candidates)
    upright = np.median(shapes[is_beat].max(axis=1) + shapes[is_beat].min(axis=1)) >= 0
    offsets = (shapes if upright else -shapes).argmax(axis=1) - shapes.shape[1] // 2
    peaks: NDArray[np.intp] = np.clip(candidates + offsets, 0, len(normalised) - 1)
    return peaks


def _correlation(shapes: Floats, template: Floats) -> Floats:
    correlation: Floats = (
        shapes @ template / (np.linalg.norm(shapes, axis=1) * np.linalg.norm(template) + 1e-12)
    )
    return correlation


def _fused_posterior(features: Floats, is_beat: Mask) -> Floats:
    """Each feature's posterior, averaged by how far apart its two distributions lie."""
    beat_mean, other_mean = (features[:, group].mean(axis=1, keepdims=True) for group in (is_beat, ~is_beat))
    beat_sd, other_sd = (
        np.maximum(features[:, group].std(axis=1, keepdims=True), _LEAST_SPREAD)
        for group in (is_beat, ~is_beat)
    )

    # A feature beyond the beats' mean is no less like a beat, however narrow their distribution.
    clipped = np.clip(features, np.minimum(other_mean, beat_mean), np.maximum(other_mean, beat_mean))
    log_odds = (
        special.logit(is_beat.mean())
        + np.log(other_sd / beat_sd)
        + (((clipped - other_mean) / other_sd) ** 2 - ((clipped - beat_mean) / beat_sd) ** 2) / 2
    )

    # The Kullback-Leibler divergence of two normal distributions.
    divergence = (
        np.log(other_sd / beat_sd) + (beat_sd**2 + (beat_mean - other_mean) ** 2) / (2 * other_sd**2) - 0.5
    )
    fused: Floats = np.average(special.expit(log_odds), axis=0, weights=divergence[:, 0] + 1e-9)
    return fused
