"""What the networks are shown: signals freed of gain, polarity, hum and the sensor's rotation.

Rates, durations and frequencies are a pig's. A faster species is sampled faster, and looks like a pig.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from beatfold.analysis.beats.network import FRAME_RATE_HZ, Singles
from beatfold.recording import Floats

ECG_RATE_HZ = 250.0  # a QRS has little above 60 Hz
ECG_FEATURES = round(ECG_RATE_HZ / FRAME_RATE_HZ)
BASELINE_SPAN_S = 0.5  # removes wander, and keeps a wide QRS

VIBRATION_RATE_HZ = 500.0  # holds the highest band
VIBRATION_EDGES_HZ = (1.0, 4.0, 10.0, 20.0, 40.0, 80.0, 200.0)  # about an octave each
VIBRATION_FEATURES = len(VIBRATION_EDGES_HZ) - 1
_WALL_MOTION_BANDS = 2  # so slow that the wave itself is shown, and not its envelope
_EMPTY_BAND_SHARE = 1e-3  # of the strongest band: what is left there is leakage

_LEVEL_BLOCK_S = 1.0  # holds a beat at most rates
_LEVEL_BLOCKS = 9  # a pause or an artefact must last half of these to move the level
_LEAST_LEVEL_SHARE = 0.25  # of the median level, so that a long pause stays quiet


def level(magnitude: Floats, rate_hz: float) -> Floats:
    """The usual height of the peaks around each sample. It is never 0."""
    block = round(_LEVEL_BLOCK_S * rate_hz)
    starts = np.arange(0, max(len(magnitude) - block // 2, 1), block)
    peaks = np.maximum.reduceat(magnitude, starts)
    peaks[1:] = np.maximum(peaks[1:], peaks[:-1])  # a slow heart skips a block

    ordered = np.sort(peaks)
    live = ordered[ordered > 1e-3 * ordered[int(0.9 * (len(ordered) - 1))]]
    if not len(live):
        return np.ones(len(magnitude))
    usual = live[(len(live) - 1) // 2]

    reach = _LEVEL_BLOCKS // 2
    if len(peaks) <= _LEVEL_BLOCKS:
        return np.full(len(magnitude), usual)
    peaks[peaks < live[0]] = usual  # a flat stretch says nothing of its neighbours' size
    mirrored = np.concatenate([peaks[reach:0:-1], peaks, peaks[-2 : -reach - 2 : -1]])
    local = np.sort(sliding_window_view(mirrored, _LEVEL_BLOCKS), axis=1)[:, reach]
    levels: Floats = np.interp(
        np.arange(len(magnitude)), starts, np.maximum(local, _LEAST_LEVEL_SHARE * usual)
    )
    return levels


def levelled_ecg(ecg: Floats) -> Floats:
    """An ECG with no baseline, scaled so that its usual peak is 1 and turned so that its peaks point up."""
    return upright(ecg / level(np.abs(ecg), ECG_RATE_HZ))


def upright(levelled: Floats) -> Floats:
    bounded = np.clip(levelled, -1.5, 1.5)
    return levelled if (bounded * bounded) @ bounded >= 0 else -levelled


def ecg_frames(levelled: Floats) -> Singles:
    """Four samples a frame. The compression keeps an artefact from drowning its neighbours."""
    frames = np.zeros(-(-len(levelled) // ECG_FEATURES) * ECG_FEATURES, np.float32)
    frames[: len(levelled)] = 3 * levelled / np.sqrt(1 + np.abs(levelled))
    return np.clip(frames, -8, 8).reshape(-1, ECG_FEATURES)


def vibration_frames(axes: Floats) -> Singles:
    """The vector's magnitude in each band, over its usual peak. The axes have no baseline."""
    step = round(VIBRATION_RATE_HZ / FRAME_RATE_HZ)
    count = -(-axes.shape[1] // step)
    padded = fft.next_fast_len(count + 16)
    spectrum = fft.rfft((axes / (np.abs(axes).max() or 1)).astype(np.float32), padded * step)
    frequency_hz = np.arange(spectrum.shape[1], dtype=np.float32) * np.float32(FRAME_RATE_HZ / padded)

    bands = []
    for band, (low_hz, high_hz) in enumerate(itertools.pairwise(VIBRATION_EDGES_HZ)):
        # Each band is moved down to the lowest rate that holds it, and its soft edges keep it from ringing.
        first, last = np.searchsorted(frequency_hz, [0.7 * low_hz, 1.2 * high_hz]).tolist()
        within_hz = frequency_hz[first:last]
        gain = np.minimum((within_hz / low_hz - 0.7) / 0.6, (1.2 - within_hz / high_hz) / 0.4).clip(0, 1)
        part = spectrum[:, first:last] * gain

        if band < _WALL_MOTION_BANDS:
            lowest = np.zeros((len(axes), first), part.dtype)
            power = (fft.irfft(np.hstack([lowest, part]), padded, norm="forward") ** 2).sum(axis=0) / 2
        else:
            fold = -(-(last - first) // padded)
            analytic = fft.ifft(part, fold * padded, norm="forward")
            power = np.roll((analytic.real**2 + analytic.imag**2).sum(axis=0), fold // 2)
            power = power.reshape(padded, fold) @ np.full(fold, 1 / fold, np.float32)
        bands.append(np.sqrt(power[:count]))

    levels = np.array([level(band, FRAME_RATE_HZ) for band in bands])
    shares = np.array(bands) / np.maximum(levels, _EMPTY_BAND_SHARE * levels.max(axis=0))
    frames: Singles = (np.log(shares.T.clip(0, 8) + 0.15) + 0.8).astype(np.float32, order="C")
    return frames
