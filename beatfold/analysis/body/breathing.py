"""The breathing rate, as the one clear spectral peak of a slow signal."""

from functools import lru_cache

import numpy as np
from scipy import fft, signal

from beatfold.analysis.beats.series import Beats, median
from beatfold.dsp.peaks import vertex
from beatfold.recording import Floats

_LEAST_BREATHS = 3  # fewer cannot be told from drift
_OVERSAMPLING = 4  # zero-padding of the spectrum, so that a peak's lobe has several bins
_LOBE = 1.5  # the half-width of a steady rhythm's peak, in cycles a recording

# In power. A bin of noise seldom reaches 12 times the median of its neighbours.
_PROMINENCE = 12.0
_SIDE = 6.0  # the width of those neighbours on each side, in cycles a recording
_LEAD = 2.0  # over any unrelated peak; two rhythms of like size leave the choice open
_CANDIDATES = 6  # the highest peaks, which leaves room for a movement's and for harmonics
_HEART_RATE_TOLERANCE = 0.1  # a tilt this near the heart rate is the heartbeat

# For breathing from the QRS's amplitude, which each beat samples once.
_LEAST_BEATS = 15  # five for each of three breaths
_LEAST_USABLE_SHARE = 0.8  # of the beats; the others are interpolated
_LONGEST_HOLE_CYCLES = 4  # about one breath
_LEAST_MODULATION = 0.005  # of the amplitude; less may be the beats' place between the samples
_LEAST_PEAK_SHARE = 0.55  # of the amplitude's variance, so that breathing is its main cause
_HIGHEST_SHARE = 0.42  # of the heart rate: a little below the beats' Nyquist frequency


def breathing_from_tilt(
    axes: Floats, rate_hz: float, band_hz: tuple[float, float], beats: Beats
) -> float | None:
    """Each breath tilts the sensor against gravity. So may each heartbeat, which is not taken for one."""
    found_hz = _clear_rhythm_hz(axes, rate_hz, band_hz)
    if found_hz and beats.cycle_s and abs(found_hz * beats.cycle_s - 1) < _HEART_RATE_TOLERANCE:
        return None
    return found_hz and 60 * found_hz


def breathing_from_ecg(beats: Beats, band_hz: tuple[float, float]) -> float | None:
    """Each breath turns the heart's axis, and so modulates the QRS's amplitude."""
    usable = beats.precise & ~beats.ectopic
    if (
        beats.rejection
        or not beats.channel
        or not beats.cycle_s
        or usable.sum() < max(_LEAST_BEATS, _LEAST_USABLE_SHARE * len(beats))
    ):
        return None
    times_s, size = beats.times_s[usable], beats.size[usable]
    if size.std() < _LEAST_MODULATION or np.diff(times_s).max() > _LONGEST_HOLE_CYCLES * beats.cycle_s:
        return None

    # The beats sample the breath, so a rhythm near half the heart rate cannot be told from its alias.
    rate_hz = 2 / beats.cycle_s
    even = np.interp(np.arange(times_s[0], times_s[-1], 1 / rate_hz), times_s, size)
    found_hz = _clear_rhythm_hz(
        even[None], rate_hz, (band_hz[0], min(band_hz[1], _HIGHEST_SHARE / beats.cycle_s)), _LEAST_PEAK_SHARE
    )
    return found_hz and 60 * found_hz


def _clear_rhythm_hz(
    rows: Floats, rate_hz: float, band_hz: tuple[float, float], least_share: float = 0.0
) -> float | None:
    count = rows.shape[1]
    if count * band_hz[1] / rate_hz < 2 * _LEAST_BREATHS:
        return None
    drifts, taper = _drifts_and_taper(count, round(rate_hz, 1))
    steady = rows - rows @ drifts @ drifts.T

    power = (np.abs(fft.rfft(steady * taper, _OVERSAMPLING * count)) ** 2).sum(axis=0)
    step_hz = rate_hz / (_OVERSAMPLING * count)
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    tops = tops[
        (tops >= max(band_hz[0] / step_hz, _LEAST_BREATHS * _OVERSAMPLING)) & (tops <= band_hz[1] / step_hz)
    ]

    # Movement may be stronger than breathing, but it is broad. So peaks are ranked by how they stand out.
    tops = tops[np.argsort(-power[tops])[:_CANDIDATES]]
    sloped = power * np.arange(len(power)) ** 2  # in which a random drift is level
    clear = [top for top in tops.tolist() if _stands_out(power, top) and _stands_out(sloped, top)]
    if not clear:
        return None
    top, lobe = clear[0], round(_LOBE * _OVERSAMPLING)
    if power[top - lobe : top + lobe + 1].sum() < least_share * power.sum():
        return None
    rivals = [other for other in clear[1:] if abs(other - top * max(round(other / top), 1)) > lobe]
    if rivals and power[top] < _LEAD * power[rivals[0]]:
        return None
    return float((top + vertex(power[None], np.array([top]))[0]) * step_hz)


def _stands_out(power: Floats, top: int) -> bool:
    near, far = round(_LOBE * _OVERSAMPLING), round((_LOBE + _SIDE) * _OVERSAMPLING)
    sides = (power[max(top - far, 0) : top - near], power[top + near : top + far])
    return all(power[top] > _PROMINENCE * median(side) for side in sides if len(side))


@lru_cache(maxsize=8)
def _drifts_and_taper(count: int, rate_hz: float) -> tuple[Floats, Floats]:
    """An orthonormal basis for slow drift and for the sensor's swing as it wakes, and a window."""
    time_s = np.arange(count) / rate_hz
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), 3)
    waking = np.exp(-time_s[:, None] / np.array([0.25, 0.5, 1.0]))
    return np.linalg.qr(np.hstack([slow, waking]))[0], signal.windows.tukey(count, 0.6)
