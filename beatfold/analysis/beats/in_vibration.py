"""Beats in one block of an accelerometer or a PCG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beatfold.analysis.beats import frames
from beatfold.analysis.beats.alignment import Window, align
from beatfold.analysis.beats.matching import match_beats
from beatfold.analysis.beats.network import BeatNetwork
from beatfold.analysis.beats.reading import (
    LEAST_LIKENESS,
    Reading,
    Trace,
    choose,
    long_gaps,
    score,
    timed_beats,
    waves_of,
)
from beatfold.analysis.beats.series import Beats, median
from beatfold.dsp.channels import at_rate
from beatfold.dsp.filters import band_pass
from beatfold.dsp.resampling import resample
from beatfold.recording import Channel

_RHYTHM_WEIGHT = 1.0  # these scores are noisier than an ECG's, so the rhythm counts for more

_FIRST_SOUND = Window(before_s=0.04, after_s=0.16, slack_s=0.04)
_SOUND_BAND_HZ = (10.0, 90.0)
_SOUND_RATE_HZ = 250.0
_PRECISE_LIKENESS = 0.8

# As a witness: the holes in an ECG's beats that are worth a look, and what makes it credible.
_HOLE_CYCLES = (1.7, 8.0)
_WITNESS_REACH_S = 0.12
_WITNESS_AGREEMENT = 0.8
_WITNESS_CONFIDENCE = 0.8


def vibration_trace(axes: Sequence[Channel], pace: float) -> Trace:
    rate_hz = frames.VIBRATION_RATE_HZ
    conditioned = [at_rate(axis, rate_hz * pace) for axis in axes]
    count = min(len(axis.values) for axis in conditioned)

    rows = np.array(
        [np.where(axis.gaps, 0.0, waves_of(axis.values, rate_hz, 1.0))[:count] for axis in conditioned]
    )
    gaps = np.logical_and.reduce([axis.gaps[:count] for axis in conditioned])
    return Trace(rows / (np.abs(rows).max() or 1), rate_hz, long_gaps(gaps, rate_hz))


def read_vibration(axes: Sequence[Channel], pace: float, network: BeatNetwork) -> Reading:
    """Beats at the times where the R peaks would be, kept in step by the waveform of the first sound."""
    trace = vibration_trace(axes, pace)
    scores = score(network, frames.vibration_frames(trace.rows))
    candidates = choose(scores, trace, _RHYTHM_WEIGHT)

    times_s, confidence = candidates.times_s[candidates.chosen], candidates.probability[candidates.chosen]
    if not len(times_s):
        return Reading(Beats(), candidates, trace)

    sounds = band_pass(
        resample(trace.rows, trace.rate_hz, _SOUND_RATE_HZ), _SOUND_RATE_HZ, *_SOUND_BAND_HZ, order=2
    )
    aligned = align(sounds, _SOUND_RATE_HZ, times_s, confidence, _FIRST_SOUND)
    times_s = np.where(aligned.likeness >= LEAST_LIKENESS, aligned.positions / _SOUND_RATE_HZ, times_s)

    precise = aligned.likeness >= _PRECISE_LIKENESS
    beats = timed_beats(
        times_s,
        confidence,
        trace,
        other_shape=np.zeros(len(times_s), bool),
        precise=precise,
        size=aligned.size,
    )
    return Reading(beats, candidates, trace)


def with_witness(ecg: Reading, axes: Sequence[Channel], pace: float, network: BeatNetwork) -> Reading:
    """Add the beats that the vibration shows where the ECG falters for a few cycles."""
    beats = ecg.beats
    if len(beats) < 5:
        return ecg
    intervals_s = np.diff(beats.times_s)
    cycle_s = median(intervals_s)
    holes = (intervals_s > _HOLE_CYCLES[0] * cycle_s) & (intervals_s < _HOLE_CYCLES[1] * cycle_s)
    if not (holes & ~beats.after_gap[1:]).any():
        return ecg

    felt = read_vibration(axes, pace, network).beats
    pairs = match_beats(beats.times_s, felt.times_s, -_WITNESS_REACH_S, _WITNESS_REACH_S)
    if len(pairs) < _WITNESS_AGREEMENT * len(beats):
        return ecg
    times_s = felt.times_s + median(beats.times_s[pairs[:, 0]] - felt.times_s[pairs[:, 1]])

    interval = (np.searchsorted(beats.times_s, times_s) - 1).clip(0, len(holes) - 1)
    room_s = np.minimum(times_s - beats.times_s[interval], beats.times_s[interval + 1] - times_s)
    new = (
        holes[interval]
        & (room_s > cycle_s / 2)
        & (felt.confidence >= _WITNESS_CONFIDENCE)
        & ecg.trace.shows(times_s)
    )

    no = np.zeros(new.sum(), bool)
    return replace(ecg, beats=beats.joined([Beats(times_s[new], felt.confidence[new], no, no, precise=no)]))
