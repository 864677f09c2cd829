"""What the intervals say of each beat: that it came early, or that a beat before it was lost."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatfold.analysis.beats.series import Beats, median
from beatfold.analysis.core.species import Traits
from beatfold.dsp.arrays import Mask
from beatfold.recording import Floats

LEAST_INTERVALS = 5  # normal ones; fewer give no usable measure of their spread
_NEIGHBOURS = 4  # intervals to either side that give the local cycle: about two breaths in all
_HIDING_CYCLES = 1.25  # a shorter interval has no room for a second beat

# A premature beat comes this early against the local cycle, and more abruptly than breathing can bring it.
_PREMATURE_SHARE = 0.85
_ABRUPT_SHARE = 0.88

# Where the sinus rhythm swings, it must also be this much shorter than both of its neighbours.
_SWING_SHARE = 0.75

_PAUSE_CYCLES = 1.25  # more than breathing lengthens a cycle
_SWINGING_PAUSE_CYCLES = 1.8  # a mouse's swings reach 1.7, and a lost beat makes 2

# Where the other intervals stray this far from the local cycle, as in fibrillation, no beat is due at
# any time, and so none is early.
_IRREGULAR_SPREAD = 0.07


def label(beats: Beats, traits: Traits) -> Beats:
    """Mark the premature beats, and the intervals that are no cycle because the signal was lost."""
    if len(beats) < 2:
        return beats
    intervals_s = np.diff(beats.times_s)

    # A gap in an interval of the usual length hid no beat.
    lost = beats.after_gap[1:] | (intervals_s > 60 / traits.heart_rate_bpm[0])
    if lost.any() and not lost.all():
        lost &= intervals_s > _HIDING_CYCLES * median(intervals_s[~lost])

    ectopic = beats.ectopic.copy()
    intervals_s = bridged(intervals_s, lost)
    early = _premature(intervals_s, lost, beats.ectopic) & ~lost
    ectopic[1:] |= early & _is_no_swing(intervals_s) if traits.has_sinus_swings else early
    return replace(
        beats,
        ectopic=ectopic,
        after_gap=np.concatenate([[False], lost]),
        has_sinus_swings=traits.has_sinus_swings,
    )


def bridged(intervals_s: Floats, lost: Mask) -> Floats:
    """An interval over a gap is no cycle, and would make its neighbours look early."""
    if lost.all() or not lost.any():
        return intervals_s
    return np.where(lost, median(intervals_s[~lost]), intervals_s)


def local_cycle_s(intervals_s: Floats) -> Floats:
    """An early beat and its pause add up to two cycles, so the means of pairs hold even in bigeminy."""
    pairs_s = (intervals_s[1:] + intervals_s[:-1]) / 2
    if len(pairs_s) <= 2 * _NEIGHBOURS:
        return np.full(len(intervals_s), median(intervals_s))

    ordered_s = np.sort(sliding_window_view(pairs_s, 2 * _NEIGHBOURS + 1), axis=1)
    local_s: Floats = ordered_s[:, _NEIGHBOURS].take(np.arange(len(intervals_s)) - _NEIGHBOURS, mode="clip")
    return local_s


def _premature(intervals_s: Floats, lost: Mask, other_shape: Mask) -> Mask:
    """For each interval, whether the beat that ends it came early."""
    cycle_s = local_cycle_s(intervals_s)
    before_s = np.concatenate([cycle_s[:1], intervals_s[:-1]])
    after_s = np.concatenate([intervals_s[1:], cycle_s[-1:]])

    # The last beat of a run follows a short interval too, but a long one comes after it.
    abrupt = (intervals_s < _ABRUPT_SHARE * before_s) | (intervals_s < _PREMATURE_SHARE**2 * after_s)
    early: Mask = (intervals_s < _PREMATURE_SHARE * cycle_s) & abrupt
    if not early.any():
        return early

    suspect = other_shape | np.concatenate([[False], early])
    return early & (not is_irregular(intervals_s / cycle_s, ~(suspect[1:] | suspect[:-1] | lost)))


def _is_no_swing(intervals_s: Floats) -> Mask:
    """A sinus node slows at once, but speeds up over several beats. An early beat is one short interval."""
    padded_s = np.pad(intervals_s, 1, mode="reflect")
    return np.asarray(intervals_s < _SWING_SHARE * np.minimum(padded_s[:-2], padded_s[2:]))


def pause_cycles(beats: Beats) -> float:
    """In a regular rhythm, a wait of more cycles than this follows a beat that was lost, blocked or early."""
    return _SWINGING_PAUSE_CYCLES if beats.has_sinus_swings else _PAUSE_CYCLES


def is_irregular(shares: Floats, normal: Mask) -> bool:
    """`shares` are intervals over their local cycle."""
    if normal.sum() < LEAST_INTERVALS:
        return False
    return median(np.abs(shares[normal] - median(shares[normal]))) > _IRREGULAR_SPREAD
