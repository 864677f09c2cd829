"""Heart rate, its variability, and ectopic beats."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatfold.analysis.beats.series import Beats, median
from beatfold.analysis.core.markers.rhythm import RhythmMarkers
from beatfold.analysis.core.result import Reason
from beatfold.dsp.preprocessing import Mask
from beatfold.recording import Floats

_NEIGHBOURS = 4  # intervals to either side that give the local cycle

# A premature beat comes this early against the local cycle, and more abruptly than breathing can bring it.
_PREMATURE_SHARE = 0.85
_ABRUPT_SHARE = 0.88

# Where the other intervals stray this far from the local cycle, as in fibrillation, no beat is due at
# any time, and so none is early.
_IRREGULAR_SPREAD = 0.07

_PAUSE_CYCLES = 1.25  # in a regular rhythm, such a wait follows a beat that was lost, blocked or early

_SURE = 0.8  # a beat's confidence
_LEAST_INTERVALS = 5  # normal ones, for a measure of variability
_LEAST_JUDGED_SHARE = 0.6  # of the beats that are sure and precise; with fewer, noise would pass for rhythm


def label(beats: Beats, longest_cycle_s: float) -> Beats:
    """Mark the premature beats, and the intervals that are no cycle because the signal was lost."""
    if len(beats) < 2:
        return beats
    intervals_s = np.diff(beats.times_s)

    # A gap in an interval of the usual length hid no beat.
    lost = beats.after_gap[1:] | (intervals_s > longest_cycle_s)
    if lost.any() and not lost.all():
        lost &= intervals_s > 1.25 * median(intervals_s[~lost])

    ectopic = beats.ectopic.copy()
    ectopic[1:] |= _premature(_bridged(intervals_s, lost), lost, beats.ectopic) & ~lost
    return replace(beats, ectopic=ectopic, after_gap=np.concatenate([[False], lost]))


def _bridged(intervals_s: Floats, lost: Mask) -> Floats:
    """An interval over a gap is no cycle, and would make its neighbours look early."""
    if lost.all() or not lost.any():
        return intervals_s
    return np.where(lost, median(intervals_s[~lost]), intervals_s)


def _local_cycle_s(intervals_s: Floats) -> Floats:
    """An early beat and its pause add up to two cycles, so the means of pairs hold even in bigeminy."""
    pairs_s = (intervals_s[1:] + intervals_s[:-1]) / 2
    if len(pairs_s) <= 2 * _NEIGHBOURS:
        return np.full(len(intervals_s), median(intervals_s))

    ordered_s = np.sort(sliding_window_view(pairs_s, 2 * _NEIGHBOURS + 1), axis=1)
    local_s: Floats = ordered_s[:, _NEIGHBOURS].take(np.arange(len(intervals_s)) - _NEIGHBOURS, mode="clip")
    return local_s


def _premature(intervals_s: Floats, lost: Mask, other_shape: Mask) -> Mask:
    """For each interval, whether the beat that ends it came early."""
    cycle_s = _local_cycle_s(intervals_s)
    before_s = np.concatenate([cycle_s[:1], intervals_s[:-1]])
    after_s = np.concatenate([intervals_s[1:], cycle_s[-1:]])

    # The last beat of a run follows a short interval too, but a long one comes after it.
    abrupt = (intervals_s < _ABRUPT_SHARE * before_s) | (intervals_s < _PREMATURE_SHARE**2 * after_s)
    early: Mask = (intervals_s < _PREMATURE_SHARE * cycle_s) & abrupt
    if not early.any():
        return early

    suspect = other_shape | np.concatenate([[False], early])
    return early & (not _is_irregular(intervals_s / cycle_s, ~(suspect[1:] | suspect[:-1] | lost)))


def _is_irregular(shares: Floats, normal: Mask) -> bool:
    """`shares` are intervals over their local cycle."""
    if normal.sum() < _LEAST_INTERVALS:
        return False
    return median(np.abs(shares[normal] - median(shares[normal]))) > _IRREGULAR_SPREAD


def rhythm_markers(beats: Beats) -> RhythmMarkers:
    """Beats that were rejected give no markers, unless their only fault is that they are few."""
    cycle_s = beats.cycle_s
    if cycle_s is None or (beats.rejection and beats.rejection.reason is not Reason.TOO_FEW_BEATS):
        return RhythmMarkers()
    rate = RhythmMarkers(heart_rate_bpm=60 / cycle_s, cycle_ms=1000 * cycle_s)

    sure = beats.confidence >= _SURE
    judged = sure & (beats.precise | beats.ectopic)
    if len(beats) <= _LEAST_INTERVALS or judged.mean() < _LEAST_JUDGED_SHARE:
        return rate

    normal_ms = 1000 * _normal_intervals_s(beats, judged & ~beats.ectopic)
    changes_ms = np.diff(normal_ms)
    normal_ms, changes_ms = normal_ms[~np.isnan(normal_ms)], changes_ms[~np.isnan(changes_ms)]
    return RhythmMarkers(
        heart_rate_bpm=rate.heart_rate_bpm,
        cycle_ms=rate.cycle_ms,
        sdnn_ms=float(normal_ms.std(ddof=1)) if len(normal_ms) >= _LEAST_INTERVALS else None,
        rmssd_ms=float(np.sqrt(np.mean(changes_ms**2))) if len(changes_ms) >= _LEAST_INTERVALS - 1 else None,
        ectopic_beats=int(np.sum(beats.ectopic & sure)),
    )


def _normal_intervals_s(beats: Beats, normal_beat: Mask) -> Floats:
    """NaN for each interval that does not join two normal neighbours."""
    intervals_s = _bridged(np.diff(beats.times_s), beats.after_gap[1:])
    normal = normal_beat[1:] & normal_beat[:-1] & ~beats.after_gap[1:]

    shares = intervals_s / _local_cycle_s(intervals_s)
    if shares.max() > _PAUSE_CYCLES and not _is_irregular(shares, normal):
        normal &= shares <= _PAUSE_CYCLES
    return np.where(normal, intervals_s, np.nan)
