"""Beats in a fast ventricular tachycardia, whose QRS and T wave merge into one oscillation.

No moment of such a cycle stands out, so the network finds few beats or none. The cycles are counted instead.
Fibrillation does not repeat, and gives no beats here.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from beatfold.analysis.beats.detection import BlockSignal, Detection, timed_beats
from beatfold.analysis.beats.path import Candidates
from beatfold.analysis.beats.series import Beats, median
from beatfold.dsp.epochs import cut
from beatfold.dsp.filters import band_pass, smooth
from beatfold.dsp.gaps import long_runs, runs
from beatfold.dsp.peaks import vertex
from beatfold.recording import Floats

_DECIMATION = 4  # to 62.5 Hz
_CYCLE_S = (0.2, 0.56)  # 300 to 107 a minute; a slower rhythm has a QRS that stands out
_WINDOW_S = 1.6  # three of the slowest cycles
_SHORTEST_S = 2.0  # of repetition; motion artefacts and fibrillation repeat by chance for less
_LONGEST_BREAK_S = 1.2  # one odd beat spoils the correlation for so long

# The autocorrelation after one cycle, and at its lowest before. Narrow beats repeat too, but stay above -0.4.
_LEAST_REPETITION, _HIGHEST_TROUGH = 0.7, -0.45

_LEAST_FULLNESS = 0.3  # a second's mean size over its peak: 0.64 for a sine. It spares most ECGs the search
_LEAST_ASYMMETRY = 0.004  # the share of the power in even harmonics; a sine or a square wave has none
_LEAST_HEIGHT_SHARE = 0.3  # of the beats elsewhere; smaller waves are atrial flutter in a pause
_SAME_COUNT = (0.85, 1.2)  # the network's beats for each cycle, when it has them right
_DISTINCT_SLOPE = 1.35  # a beat this much steeper than the cycles is not one of them
_LEAST_DISTINCT_PER_S = 0.6  # so many such beats are a rhythm of their own
_SURE = 0.9  # a beat's confidence; also given to counted cycles


@dataclass(frozen=True)
class Oscillation:
    peaks_s: Floats
    start_s: float
    end_s: float


def with_wide_tachycardia(detection: Detection, lead: str) -> Detection:
    """Counted cycles in place of the network's beats, where it misses them or counts them twice."""
    trace = detection.trace
    for oscillation in _oscillations(trace):
        beats, peaks_s = detection.beats, oscillation.peaks_s
        inside = beats.between(oscillation.start_s, oscillation.end_s)
        if _network_is_right(trace, inside, oscillation) or _is_small(trace, beats, peaks_s):
            continue

        yes, ones = np.ones(len(peaks_s), bool), np.ones(len(peaks_s))
        counted = timed_beats(peaks_s, _SURE * ones, trace, other_shape=yes, precise=~yes, size=ones)
        outside = [beats.between(-np.inf, oscillation.start_s), beats.between(oscillation.end_s, np.inf)]
        beats = outside[0].joined([replace(counted, wide=yes), outside[1]])
        beats = replace(beats, channel=beats.channel or lead)

        old = detection.candidates
        kept = (old.times_s < oscillation.start_s) | (old.times_s >= oscillation.end_s)
        detection = replace(
            detection,
            beats=beats,
            candidates=Candidates(old.times_s[kept], old.log_odds[kept], old.chosen[kept]),
        )
    return detection


def _oscillations(trace: BlockSignal) -> Iterator[Oscillation]:
    ecg, rate_hz = trace.rows[0].clip(-3, 3), trace.rate_hz / _DECIMATION
    slow = ecg[: len(ecg) // _DECIMATION * _DECIMATION].reshape(-1, _DECIMATION).mean(axis=1)
    seconds = np.abs(slow[: len(slow) // round(rate_hz) * round(rate_hz)]).reshape(-1, round(rate_hz))
    if np.sum(seconds.mean(axis=1) > _LEAST_FULLNESS * seconds.max(axis=1)) < _SHORTEST_S:
        return
    cycles_s = _local_cycles_s(slow, rate_hz)

    repeats = cycles_s > 0
    joined = ~long_runs(~repeats, _LONGEST_BREAK_S * rate_hz)
    for first, end in runs(joined, _SHORTEST_S * rate_hz):
        where = first + np.flatnonzero(repeats[first:end])
        if len(where) < _SHORTEST_S * rate_hz:
            continue

        cycle_s = median(cycles_s[where])
        start_s, end_s = where[0] / rate_hz - 2 * cycle_s, where[-1] / rate_hz + 2 * cycle_s
        peaks_s = _cycle_peaks_s(ecg, trace.rate_hz, cycle_s, start_s, end_s)
        peaks_s = peaks_s[trace.shows(peaks_s)]
        if len(peaks_s) > 3 and _asymmetry(ecg, trace.rate_hz, peaks_s) >= _LEAST_ASYMMETRY:
            yield Oscillation(peaks_s, peaks_s[0] - 0.7 * cycle_s, peaks_s[-1] + 0.7 * cycle_s)


def _local_cycles_s(ecg: Floats, rate_hz: float) -> Floats:
    """At each sample, the period at which the signal around it oscillates; 0 where it does not."""
    longest, window = round(_CYCLE_S[1] * rate_hz) + 1, round(_WINDOW_S * rate_hz)
    padded = np.pad(ecg, (longest // 2, longest - longest // 2))
    lagged = sliding_window_view(padded, len(ecg))  # [lag, time]
    power = sliding_window_view(smooth(padded**2, window), len(ecg))
    correlation = 2 * smooth(lagged * lagged[0], window) / (power + power[0] + 1e-6)

    # The first peak that is nearly the highest, so that a fast oscillation is not taken at a multiple.
    trough = np.minimum.accumulate(correlation)
    peak = np.where(trough < _HIGHEST_TROUGH, correlation, 0)
    is_peak = (peak[:-1] >= peak[1:]) & (peak[:-1] >= np.maximum(0.8 * peak.max(axis=0), _LEAST_REPETITION))
    cycles_s = is_peak.argmax(axis=0) / rate_hz
    return np.where(cycles_s >= _CYCLE_S[0], cycles_s, 0.0)


def _cycle_peaks_s(ecg: Floats, rate_hz: float, cycle_s: float, start_s: float, end_s: float) -> Floats:
    """The peaks of the fundamental, on the side where the waves are sharper."""
    first = max(round(start_s * rate_hz), 0)
    part = ecg[first : round(end_s * rate_hz)]
    rate = round(1 / cycle_s, 1)
    fundamental = band_pass(part, rate_hz, 0.6 * rate, 1.3 * rate, order=3, even=True)
    if np.mean((part - part.mean()) ** 3) < 0:
        fundamental = -fundamental

    peaks = signal.find_peaks(
        fundamental, prominence=0.7 * fundamental.std(), distance=0.6 * cycle_s * rate_hz
    )[0]
    offsets = vertex(cut(fundamental, peaks - 1, 3), np.ones(len(peaks), np.intp))
    return np.asarray((first + peaks + offsets) / rate_hz)


def _asymmetry(ecg: Floats, rate_hz: float, peaks_s: Floats) -> float:
    """The share of the mean cycle's power that stays when it is added to itself half a cycle later."""
    phases_s = peaks_s[:-1, None] + np.diff(peaks_s)[:, None] * np.arange(32) / 32
    cycle = np.interp(phases_s * rate_hz, np.arange(len(ecg)), ecg).mean(axis=0)
    return float(np.var(cycle + np.roll(cycle, 16)) / (4 * np.var(cycle) + 1e-20))


def _network_is_right(trace: BlockSignal, inside: Beats, oscillation: Oscillation) -> bool:
    """It has a beat for each cycle, or steep beats that run through a tremor or atrial flutter."""
    share = len(inside) / len(oscillation.peaks_s)
    sure_s = inside.times_s[inside.confidence >= _SURE]
    if share >= _SAME_COUNT[0]:
        return len(sure_s) >= (0.5 if share <= _SAME_COUNT[1] else 0.8) * len(inside)
    if len(sure_s) < max(_LEAST_DISTINCT_PER_S * (oscillation.end_s - oscillation.start_s), 2):
        return False

    slope = np.gradient(smooth(trace.rows[0], 3))
    own, usual = (
        np.sort(_ranges(slope, trace.rate_hz, times_s)) for times_s in (sure_s, oscillation.peaks_s)
    )
    return bool(median(own) > _DISTINCT_SLOPE * usual[len(usual) // 4])


def _is_small(trace: BlockSignal, beats: Beats, peaks_s: Floats) -> bool:
    sure_s = beats.times_s[beats.confidence >= _SURE]
    if len(sure_s) < 3:
        return False
    own, usual = (median(_ranges(trace.unscaled, trace.rate_hz, times_s)) for times_s in (peaks_s, sure_s))
    return own < _LEAST_HEIGHT_SHARE * usual


def _ranges(row: Floats, rate_hz: float, times_s: Floats) -> Floats:
    reach = round(_CYCLE_S[0] * rate_hz * 0.6)
    return np.asarray(np.ptp(cut(row, np.rint(times_s * rate_hz).astype(np.intp) - reach, 2 * reach), axis=1))
