"""What can repeat with the beat and yet be no heart sound: mains hum, the ECG leaking in, and clipping."""

import numpy as np
from scipy import fft

from beatfold.analysis.condition import band_pass
from beatfold.analysis.ecg_quality import TP_BAND_HZ
from beatfold.analysis.robust.bands import Complexes
from beatfold.analysis.sounds import Cycles, MeanCycle, Span
from beatfold.analysis.vibration import RATE_HZ
from beatfold.recording import Channel, Floats

_MAINS_HZ = (50.0, 60.0, 100.0, 120.0, 150.0, 180.0, 200.0, 240.0)
_HUM_REACH_HZ = 0.7
_NEIGHBOURS_HZ = 4.0  # holds another harmonic of any heart rate, so that none of those is taken for hum
_HUM_RATIO = 4.0  # in power, over the largest neighbour

# Of the mean cycle's variance. In the public recordings the ECG explains at most 0.8, by chance.
CROSS_TALK_SHARE = 0.9

_RAIL_S = 0.003  # a peak that is flat for longer was cut off
_CLIPPED_BEATS_SHARE = 0.3


def remove_hum(spectrum: Complexes, sample_count: int, pace: float) -> bool:
    """Clears each mains line that stands out in `spectrum`, in place, and says whether there was one."""
    hz = fft.rfftfreq(sample_count, 1 / RATE_HZ)
    found = False
    for mains_hz in _MAINS_HZ:
        offsets_hz = np.array([-_NEIGHBOURS_HZ, -_HUM_REACH_HZ, _HUM_REACH_HZ, _NEIGHBOURS_HZ])
        low, first, end, high = np.searchsorted(hz, mains_hz / pace + offsets_hz)
        power = np.sum(np.abs(spectrum[:, low:high]) ** 2, axis=0)
        line = slice(first - low, end - low)
        if first < end and power[line].max() > _HUM_RATIO * np.delete(power, line).max(initial=0):
            spectrum[:, first:end] = 0
            found = True
    return found


def ecg_share(broad: MeanCycle, ecg: Cycles) -> float:
    """How much of the mean vibration is a copy of the mean ECG or of its slope."""
    lead = min(broad.frame.lead, ecg.frame.lead)
    count = lead + min(broad.frame.count - broad.frame.lead, ecg.frame.count - ecg.frame.lead)
    vibration = band_pass(broad.axes, RATE_HZ, None, TP_BAND_HZ[1])[:, broad.frame.lead - lead :][:, :count]
    trace = band_pass(ecg.samples[:, 0].mean(axis=0), RATE_HZ, 10, None)[ecg.frame.lead - lead :][:count]
    if not (vibration.any() and trace.any()):
        return 0.0

    copies = np.linalg.qr(np.array([trace, np.gradient(trace)]).T / np.abs(trace).max())[0]
    return float(np.sum((vibration @ copies) ** 2) / np.sum(vibration**2))


def is_clipped(channel: Channel, beats_s: Floats, span: Span) -> bool:
    """Whether the sound sits on the sensor's rail in many beats. Times are the animal's own."""
    samples = channel.samples
    least = max(_RAIL_S * channel.rate_hz, 3) * _CLIPPED_BEATS_SHARE * len(beats_s)
    if not len(samples) or (top := np.fmax.reduce(samples)) == (bottom := np.fmin.reduce(samples)):
        return False

    railed_s = np.flatnonzero((samples == top) | (samples == bottom)) / channel.rate_hz
    if len(railed_s) < least:
        return False
    counts = np.searchsorted(railed_s, beats_s + span.end_s) - np.searchsorted(
        railed_s, beats_s + span.onset_s
    )

    return bool(np.mean(counts >= max(_RAIL_S * channel.rate_hz, 3)) >= _CLIPPED_BEATS_SHARE)
