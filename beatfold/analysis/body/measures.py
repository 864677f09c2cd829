"""What the animal is doing: breathing, moving, lying."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import constants, fft

from beatfold.analysis.beats.series import Beats, median
from beatfold.analysis.body.breathing import breathing_from_ecg, breathing_from_tilt
from beatfold.analysis.core.markers.body import BodyMarkers
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.core.species import TRAITS, Traits
from beatfold.dsp.channels import span_of, without_dropouts
from beatfold.dsp.gaps import fill_gaps
from beatfold.dsp.resampling import resample
from beatfold.recording import Channel, ChannelKind, Floats, Recording

_FIRST_RATE_HZ, _RATE_HZ = 100.0, 25.0  # after block means, and after resampling; movement ends at 6 Hz
_WINDOW_S = 30.0  # a longer recording gives the median of its windows
_WAKING_S = 2.0  # the sensor swings far at first
_LEAST_S = 2.0  # holds a whole period of the slowest movement
_MOST_GAP_SHARE = 0.2  # a bridged gap looks like rest, so more would understate activity

# Above breathing, and below the heart sounds.
_MOVEMENT_BAND_HZ = (0.8, 6.0)

# A steady pull of this size is gravity. A sensor without it is filtered, or sits on the heart.
_GRAVITY_G = (0.7, 1.3)
_IN_G = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / constants.g}


def body_markers(recording: Recording, beats: Beats, settings: AnalysisSettings) -> BodyMarkers:
    """Activity and orientation need three axes with gravity in them. Breathing can also come from the ECG."""
    traits = TRAITS[settings.species]
    axes = recording.of_kind(ChannelKind.ACCELERATION)[:3]
    duration_s = max(
        min((axis.duration_s for axis in axes), default=0), beats.times_s[-1] if len(beats) else 0
    )

    count = max(1, round(duration_s / _WINDOW_S))
    breathing, activity, gravity = [], [], []
    for index in range(count):
        span_s = (duration_s * index / count, duration_s * (index + 1) / count)
        motion = _slow_motion(span_of(axes, *span_s))
        breathing.append(_breathing_rate(motion, beats.between(*span_s), traits))

        settled = None if motion is None else motion[:, round(_WAKING_S * _RATE_HZ) :]
        if settled is not None and settled.shape[1] >= _LEAST_S * _RATE_HZ:
            activity.append(_activity_g(settled))
            gravity.append(settled.mean(axis=1))

    rates = np.array([rate for rate in breathing if rate])
    breathing_rate = median(rates) if 3 * len(rates) >= count else None
    if not gravity:
        return BodyMarkers(breathing_rate_per_min=breathing_rate)

    x, y, z = (median(component) for component in np.array(gravity).T)
    return BodyMarkers(
        breathing_rate_per_min=breathing_rate,
        activity_g=median(np.array(activity)),
        pitch_deg=math.degrees(math.atan2(x, math.hypot(y, z))),
        roll_deg=math.degrees(math.atan2(y, z)),
    )


def _slow_motion(axes: Sequence[Channel]) -> Floats | None:
    """Three rows in g, or None unless they hold gravity."""
    if len(axes) < 3 or any(axis.unit not in _IN_G or axis.duration_s < _LEAST_S for axis in axes):
        return None
    if min(axis.rate_hz for axis in axes) < 2 * _MOVEMENT_BAND_HZ[1]:
        return None

    rows = []
    for axis in axes:
        means, rate_hz = _block_means(without_dropouts(axis))
        filled, gaps = fill_gaps(means * _IN_G[axis.unit])
        if gaps.mean() > _MOST_GAP_SHARE:
            return None
        rows.append(resample(filled, rate_hz, _RATE_HZ))
    motion = np.array([row[: min(map(len, rows))] for row in rows])

    pull_g = float(np.linalg.norm(motion.mean(axis=1)))
    return motion if _GRAVITY_G[0] < pull_g < _GRAVITY_G[1] else None


def _block_means(axis: Channel) -> tuple[Floats, float]:
    """A cheap first step down, to a rate that still holds the heart sounds, and that rate."""
    block = max(1, int(axis.rate_hz / _FIRST_RATE_HZ))
    blocks = axis.samples[: len(axis.samples) // block * block].reshape(-1, block)
    with np.errstate(all="ignore"):
        means: Floats = blocks @ np.full(block, axis.scale / block) + axis.offset

    if axis.missing is not None and (missing := blocks == axis.missing).any():
        means[missing.any(axis=1)] = np.nan
    return means, axis.rate_hz / block


def _breathing_rate(motion: Floats | None, beats: Beats, traits: Traits) -> float | None:
    band_hz = (traits.breathing_rate_per_min[0] / 60, traits.breathing_rate_per_min[1] / 60)
    from_tilt = None if motion is None else breathing_from_tilt(motion, _RATE_HZ, band_hz, beats)
    return from_tilt or breathing_from_ecg(beats, band_hz)


def _activity_g(motion: Floats) -> float:
    """The vector's RMS within the band. A cosine transform sees no step between the two ends."""
    count = motion.shape[1]
    first, last = (round(2 * count * edge_hz / _RATE_HZ) for edge_hz in _MOVEMENT_BAND_HZ)
    return math.sqrt(np.sum(fft.dct(motion, norm="ortho")[:, first:last] ** 2) / count)
