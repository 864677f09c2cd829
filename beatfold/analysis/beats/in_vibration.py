"""Beats in one block of an accelerometer or a PCG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beatfold.analysis.beats import frames
from beatfold.analysis.beats.alignment import TemplateWindow, align
from beatfold.analysis.beats.detection import (
    LEAST_CORRELATION,
    BlockSignal,
    Detection,
    choose,
    long_gaps,
    score,
    timed_beats,
    without_baseline,
)
from beatfold.analysis.beats.matching import match_beats
from beatfold.analysis.beats.network import BeatNetwork
from beatfold.analysis.beats.series import Beats, median
from beatfold.dsp.channels import at_rate
from beatfold.dsp.filters import band_pass
from beatfold.dsp.resampling import resample
from beatfold.recording import Channel

_RHYTHM_WEIGHT = 1.0  # these scores are noisier than an ECG's, so the rhythm counts for more

_FIRST_SOUND = TemplateWindow(before_s=0.04, after_s=0.16, slack_s=0.04)  # holds S1
_SOUND_BAND_HZ = (10.0, 90.0)  # of S1, above the motion of the wall
_SOUND_RATE_HZ = 250.0  # holds that band
_PRECISE_CORRELATION = 0.8  # below this a ringing sound can slip by a period

# As a witness: the holes in an ECG's beats that are worth a look, and what makes it credible.
_HOLE_CYCLES = (1.7, 8.0)  # from one missed beat to a lead that is off
_WITNESS_REACH_S = 0.12  # a vibration places the R peak only roughly
_WITNESS_AGREEMENT = 0.8  # of the ECG's beats, far above chance
_WITNESS_SIZE = 0.4  # of the usual S1; the network expects a beat in a pause, and finds one in its noise
_WITNESS_CONFIDENCE = 0.8  # as sure as a beat must be for variability


def preprocess_vibration(axes: Sequence[Channel], pace: float) -> BlockSignal:
    rate_hz = frames.VIBRATION_RATE_HZ
    conditioned = [at_rate(axis, rate_hz * pace) for axis in axes]
    count = min(len(axis.values) for axis in conditioned)

    rows = np.array(
        [
            np.where(axis.gaps, 0.0, without_baseline(axis.values, rate_hz, 1.0))[:count]
            for axis in conditioned
        ]
    )
    gaps = np.logical_and.reduce([axis.gaps[:count] for axis in conditioned])
    return BlockSignal(rows / (np.abs(rows).max() or 1), rate_hz, long_gaps(gaps, rate_hz))


def detect_in_vibration(axes: Sequence[Channel], pace: float, network: BeatNetwork) -> Detection:
    """Beats at the times where the R peaks would be, kept in step by the waveform of the first sound."""
    trace = preprocess_vibration(axes, pace)
    scores = score(network, frames.vibration_frames(trace.rows))
    candidates = choose(scores, trace, _RHYTHM_WEIGHT)

    times_s, confidence = candidates.times_s[candidates.chosen], candidates.probability[candidates.chosen]
    if not len(times_s):
        return Detection(Beats(), candidates, trace)

    sounds = band_pass(
        resample(trace.rows, trace.rate_hz, _SOUND_RATE_HZ), _SOUND_RATE_HZ, *_SOUND_BAND_HZ, order=2
    )
    aligned = align(sounds, _SOUND_RATE_HZ, times_s, confidence, _FIRST_SOUND)
    times_s = np.where(aligned.correlation >= LEAST_CORRELATION, aligned.positions / _SOUND_RATE_HZ, times_s)

    precise = aligned.correlation >= _PRECISE_CORRELATION
    beats = timed_beats(
        times_s,
        confidence,
        trace,
        other_shape=np.zeros(len(times_s), bool),
        precise=precise,
        size=aligned.size,
    )
    return Detection(beats, candidates, trace)


def with_witness(ecg: Detection, axes: Sequence[Channel], pace: float, network: BeatNetwork) -> Detection:
    """Add the beats that the vibration shows where the ECG falters for a few cycles."""
    beats = ecg.beats
    if len(beats) < 5:
        return ecg
    intervals_s = np.diff(beats.times_s)
    cycle_s = median(intervals_s)
    holes = (intervals_s > _HOLE_CYCLES[0] * cycle_s) & (intervals_s < _HOLE_CYCLES[1] * cycle_s)
    if not (holes & ~beats.after_gap[1:]).any():
        return ecg

    felt = detect_in_vibration(axes, pace, network).beats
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
        & (felt.size >= _WITNESS_SIZE)
        & ecg.trace.shows(times_s)
    )

    no = np.zeros(new.sum(), bool)
    return replace(ecg, beats=beats.joined([Beats(times_s[new], felt.confidence[new], no, no, precise=no)]))
