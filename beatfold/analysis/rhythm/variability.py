"""Heart rate, its variability, and ectopic beats."""

import numpy as np

from beatfold.analysis.beats.intervals import (
    LEAST_INTERVALS,
    bridged,
    is_irregular,
    local_cycle_s,
    pause_cycles,
)
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.markers.rhythm import RhythmMarkers
from beatfold.analysis.core.result import Reason
from beatfold.dsp.arrays import Mask
from beatfold.recording import Floats

_SURE = 0.8  # a beat's confidence; one false beat among 30 would double the RMSSD
_LEAST_JUDGED_SHARE = 0.6  # of the beats that are sure and precise; with fewer, noise would pass for rhythm


def rhythm_markers(beats: Beats, not_sinus: Mask | None = None) -> RhythmMarkers:
    """Beats that were rejected give no markers, unless their only fault is that they are few.

    The beats in `not_sinus` are left out of the variability, which is null if they are the most.
    """
    cycle_s = beats.cycle_s
    if cycle_s is None or (beats.rejection and beats.rejection.reason is not Reason.TOO_FEW_BEATS):
        return RhythmMarkers()
    rate = RhythmMarkers(heart_rate_bpm=60 / cycle_s, cycle_ms=1000 * cycle_s)

    sure = beats.confidence >= _SURE
    judged = sure & (beats.precise | beats.ectopic)
    if len(beats) <= LEAST_INTERVALS or judged.mean() < _LEAST_JUDGED_SHARE:
        return rate

    normal = judged & ~beats.ectopic
    if not_sinus is not None:
        normal &= ~not_sinus & (not_sinus.mean() < 0.5)

    normal_ms = 1000 * _normal_intervals_s(beats, normal)
    changes_ms = np.diff(normal_ms)
    normal_ms, changes_ms = normal_ms[~np.isnan(normal_ms)], changes_ms[~np.isnan(changes_ms)]
    return RhythmMarkers(
        heart_rate_bpm=rate.heart_rate_bpm,
        cycle_ms=rate.cycle_ms,
        sdnn_ms=float(normal_ms.std(ddof=1)) if len(normal_ms) >= LEAST_INTERVALS else None,
        rmssd_ms=float(np.sqrt(np.mean(changes_ms**2))) if len(changes_ms) >= LEAST_INTERVALS - 1 else None,
        ectopic_beats=int(np.sum(beats.ectopic & sure)),
    )


def _normal_intervals_s(beats: Beats, normal_beat: Mask) -> Floats:
    """NaN for each interval that does not join two normal neighbours."""
    intervals_s = bridged(np.diff(beats.times_s), beats.after_gap[1:])
    normal = normal_beat[1:] & normal_beat[:-1] & ~beats.after_gap[1:]

    shares = intervals_s / local_cycle_s(intervals_s)
    if shares.max() > pause_cycles(beats) and not is_irregular(shares, normal):
        normal &= shares <= pause_cycles(beats)
    return np.where(normal, intervals_s, np.nan)
