"""What the contractions say, alone and against the ECG."""

import numpy as np

from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.markers.strain import StrainMarkers
from beatfold.analysis.core.result import Reason, StrainSeries
from beatfold.analysis.strain.finding import WallBeats
from beatfold.analysis.strain.wall import in_microstrain
from beatfold.dsp.arrays import Mask
from beatfold.recording import ChannelKind, Floats

HEART_RATE_WINDOW_S = 6.0  # section II.D of the paper

# At a pig's pace. A contraction may seem to lead the R peak, as an ECG amplifier has its own delay.
_EARLIEST_S = -0.12
_SCATTER_S = 0.13  # about the usual delay; an ectopic beat is conducted more slowly
_LEAST_MATCHED = 0.7  # of the contractions; fewer may fall near a beat by chance, and have no delay
_UNSEEN_AT_START_S = 1.0  # a causal detector has nothing to go by yet
_UNSEEN_AT_END_S = 0.7  # the delay and the contraction must both fit before the end


def heart_rate_each_second(beats: Beats, duration_s: float) -> Floats:
    """At 1 s, 2 s and so on: 60 over the mean interval of the 6 s before. NaN where they hold none."""
    seconds = np.arange(1, int(duration_s) + 1)
    whole = ~beats.after_gap[1:]
    starts_s, ends_s = beats.times_s[:-1][whole], beats.times_s[1:][whole]
    total_s = np.concatenate([[0], np.cumsum(ends_s - starts_s)])

    end = np.searchsorted(ends_s, seconds, side="right")
    first = np.minimum(np.searchsorted(starts_s, seconds - HEART_RATE_WINDOW_S), end)
    rates: Floats = np.full(len(seconds), np.nan)
    return np.asarray(
        np.divide(60 * (end - first), total_s[end] - total_s[first], out=rates, where=end > first)
    )


def measure(wall: WallBeats, beats: Beats, pace: float) -> tuple[StrainMarkers, StrainSeries]:
    """`beats` are the recording's, from whichever channel."""
    found, rejection = wall.contractions, wall.beats.rejection
    markers: dict[str, float | int] = {}
    if rejection is None and wall.beats.cycle_s:
        markers["contraction_rate_bpm"] = 60 / wall.beats.cycle_s
        if in_microstrain(wall.channel):
            markers["strain_amplitude_ue"] = float(np.median(found.amplitudes))
            markers["strain_rate_ue_per_s"] = float(np.median(found.rates))

    unmatched_s = np.empty(0)
    wall_is_readable = rejection is None or rejection.reason in (Reason.NO_CONTRACTION, Reason.TOO_FEW_BEATS)
    if beats.source is ChannelKind.ECG and beats.rejection is None and wall_is_readable:
        delays_s = _delays_s(beats.times_s, found.onsets_s, pace)
        unmatched_s = beats.times_s[np.isnan(delays_s) & _in_view(beats.times_s, wall, pace)]
        markers["beats_without_contraction"] = len(unmatched_s)
        matched = np.isfinite(delays_s).sum()
        if rejection is None and matched and matched >= _LEAST_MATCHED * min(len(found), len(beats)):
            markers["contraction_delay_ms"] = 1000 * float(np.nanmedian(delays_s))

    rates = heart_rate_each_second(wall.beats, wall.channel.duration_s).round(2)
    series = StrainSeries(
        contractions_s=tuple(found.onsets_s.round(4).tolist()),
        heart_rate_bpm=tuple(None if np.isnan(rate) else rate for rate in rates.tolist()),
        beats_without_contraction_s=tuple(unmatched_s.round(4).tolist()),
    )
    return StrainMarkers.model_validate(markers), series


def _delays_s(beats_s: Floats, onsets_s: Floats, pace: float) -> Floats:
    """From each beat to its contraction, or NaN. A contraction belongs to the last beat before it."""
    delays_s = np.full(len(beats_s), np.nan)
    causes = np.searchsorted(beats_s, onsets_s - _EARLIEST_S / pace) - 1
    causes, onsets_s = causes[causes >= 0], onsets_s[causes >= 0]
    if len(causes):
        candidates_s = onsets_s - beats_s[causes]
        usual = np.abs(candidates_s - np.median(candidates_s)) < _SCATTER_S / pace
        delays_s[causes[usual]] = candidates_s[usual]
    return delays_s


def _in_view(beats_s: Floats, wall: WallBeats, pace: float) -> Mask:
    """Whether a contraction could have been seen: not at an edge of the strain, nor at a gap in it."""
    in_view = np.ones(len(beats_s), bool)
    for start_s, end_s in [(-np.inf, 0), *wall.gaps_s, (wall.channel.duration_s, np.inf)]:
        blind_s = (start_s - _UNSEEN_AT_END_S / pace, end_s + _UNSEEN_AT_START_S / pace)
        in_view[slice(*np.searchsorted(beats_s, blind_s))] = False
    return in_view
