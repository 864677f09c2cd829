"""Noticing a wrong species setting, under which the detector could count every third beat and look sure."""

import numpy as np
from scipy import fft

from beatfold.analysis.beats.detection import BlockSignal
from beatfold.analysis.beats.in_ecg import preprocess_ecg
from beatfold.analysis.beats.series import Beats, median
from beatfold.recording import Channel, ChannelKind

# A signal whose energy repeats this fast, and this clearly, may be a rodent's.
_RODENT_CYCLE_S = (0.055, 0.26)  # 1,090 to 230 a minute
_RODENT_REPETITION = 0.15  # of the autocorrelation at lag 0; low, since it only prompts a check
_FASTEST_PACING_S, _LEAST_IMPULSES = 0.22, 8  # 273 a minute, faster than pacing; enough for a median
_SAME_RATE = 0.15  # as far as a rate moves within a recording
_OTHER_RATE_RATIO = 1.3  # skipping beats gives 1.5 or more
_EVEN_SPREAD, _EVEN_SHARE = 0.3, 0.6  # in a rhythm, this share of the intervals is this near their median

_NARROW_SHARE = 0.25  # the median size of an ECG, as a share of its peaks; that of a sine is 0.7


def rodent_cycle_s(trace: BlockSignal) -> float | None:
    """A cycle as short as a rodent's, if the block hints at one."""
    return _fast_cycle_s(trace) or _fast_impulses_s(trace)


def overrules(seen: Beats, beats: Beats) -> bool:
    """Whether the beats that are `seen` at another species' pace are the right ones."""
    if seen.rejection or not seen.cycle_s or seen.wide.any():
        return False

    # A heart that stops half-way has its beats rejected, but their rate is still the one that is seen.
    if beats.cycle_s and abs(beats.cycle_s / seen.cycle_s - 1) < _SAME_RATE:
        return False

    # At too slow a pace the detector skips beats, so where both are trusted the faster one is right.
    # But what comes in bursts, as a pacemaker's two spikes do, is a part of each slow beat.
    is_even = np.mean(np.abs(np.diff(seen.times_s) / seen.cycle_s - 1) < _EVEN_SPREAD) >= _EVEN_SHARE
    is_faster = not beats.cycle_s or beats.cycle_s >= _OTHER_RATE_RATIO * seen.cycle_s
    return beats.rejection is not None or bool(is_faster and is_even)


def is_rodents(channel: Channel, cycle_s: float, pace: float) -> bool:
    """A large heart's flutter is as fast as a rodent, but its ECG has no line between the waves."""
    if cycle_s > _RODENT_CYCLE_S[1]:
        return False
    if channel.kind is not ChannelKind.ECG:
        return True
    return bool(np.median(np.abs(preprocess_ecg(channel, pace).rows[0])) < _NARROW_SHARE)


def _fast_cycle_s(trace: BlockSignal) -> float | None:
    """The period at which the signal's energy repeats, if that is as short as a rodent's cycle."""
    energy = np.abs(np.diff(trace.rows.clip(-2, 2))).sum(axis=0)
    shortest, longest = (round(cycle_s * trace.rate_hz) for cycle_s in _RODENT_CYCLE_S)
    if len(energy) < 8 * longest:
        return None

    spectrum = fft.rfft(energy - energy.mean(), fft.next_fast_len(len(energy), real=True))
    repetition = fft.irfft(spectrum.real**2 + spectrum.imag**2)[: 6 * longest]
    lag = shortest + int(repetition[shortest:longest].argmax())

    rise = repetition[lag] - max(repetition[:lag].min(), 0)
    if rise <= _RODENT_REPETITION * repetition[0] or repetition[lag] < 0.7 * repetition[longest:].max():
        return None
    return lag / trace.rate_hz


def _fast_impulses_s(trace: BlockSignal) -> float | None:
    """At a pig's pace a rodent's QRS can be cut out as an impulse."""
    intervals_s = np.diff(trace.impulses_s[:, 0])
    cycle_s = median(intervals_s) if len(intervals_s) > _LEAST_IMPULSES else np.inf
    return cycle_s if _RODENT_CYCLE_S[0] <= cycle_s <= _FASTEST_PACING_S else None
