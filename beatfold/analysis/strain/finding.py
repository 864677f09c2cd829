"""A recording's contractions, or the reason why it has none that can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.result import Reason, Rejection, Stage
from beatfold.analysis.core.settings import AnalysisSettings, StrainDetector
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.strain.contractions import Contractions, refine
from beatfold.analysis.strain.network import NetworkDetector
from beatfold.analysis.strain.stream import RATE_HZ
from beatfold.analysis.strain.thresholds import ThresholdDetector
from beatfold.analysis.strain.wall import read_wall
from beatfold.dsp.channels import Resampled
from beatfold.dsp.gaps import runs
from beatfold.models.file import loaded
from beatfold.recording import Channel, Floats, Recording

# Durations are those of a heart that is slowed down to a pig's pace.
_SHORTEST_S = 2.0  # the window of the paper's threshold detector
_BLOCK_S = 60.0  # a long recording is read in blocks, so that it needs no more memory than a short one
_MARGIN_S = 6.0  # twice the memory of the gain control, which has settled by then
_SAME_BEAT_S = 0.15  # shorter than any cycle, so two onsets this close are one, seen by two blocks
_HALF_FALL_S = 0.1  # from the onset until the wall has shortened halfway
_LEAST_RATE_HZ = 25.0  # gives the wall's shortening two or three samples
_FEWEST = 3  # two intervals, as for an ECG

# The median contraction's correlation with the others. Smooth noise reaches 0.89, but is never regular.
_LEAST_CORRELATION, _LEAST_CORRELATION_IF_REGULAR = 0.91, 0.8
_REGULAR_CHANGE = 0.1  # from one interval to the next
_FEWEST_FOR_REGULAR = 8  # fewer intervals are often alike by chance
_BREATH_S = 1.6  # a slower wave may be breathing, so the detector itself must have seen most of it
_LEAST_SEEN = 0.8

# Thresholds find beats in any wave, so they overrule the network only in a fast and very clean one.
_PLAIN_CORRELATION, _BRIEF_CYCLE_S = 0.97, 0.8

_LEAST_COVERAGE = 0.6  # of the time; noise gives the network a beat only now and then
_STEP_S = 0.04  # a fall over its fastest rate. Smoothing gives a step 0.03, and a wall takes 0.1.
_PREMATURE_SHARE = 0.8  # of the median interval


@dataclass(frozen=True)
class WallBeats:
    """The contractions of a whole recording, in its own time and the channel's converted unit."""

    channel: Channel
    contractions: Contractions
    gaps_s: Floats  # one row a gap: its start and its end
    beats: Beats


def find_contractions(recording: Recording, channel: Channel, settings: AnalysisSettings) -> WallBeats:
    pace = TRAITS[settings.species].pace
    if rejection := _unreadable(channel, pace):
        return WallBeats(channel, Contractions.none(), np.empty((0, 2)), Beats(rejection=rejection))

    parts, gaps_s, flat = [], [], True
    for start_s in np.arange(0, channel.duration_s * pace, _BLOCK_S).tolist():
        first_s = max(start_s - _MARGIN_S, 0)
        span_s = (first_s / pace, (start_s + _BLOCK_S + _MARGIN_S) / pace)
        strain = read_wall(recording.window(*span_s), channel.window(*span_s), RATE_HZ * pace)
        flat &= not strain.values.any()

        found = _find_in(strain, settings)
        found = replace(found, onsets_s=found.onsets_s + first_s)
        own = (found.onsets_s >= start_s - _SAME_BEAT_S) & (found.onsets_s < start_s + _BLOCK_S)
        parts.append(found.where(own))
        gaps_s.append((first_s + runs(strain.gaps) / RATE_HZ) / pace)

    slowed = Contractions.joined(parts)
    slowed = slowed.where(np.diff(slowed.onsets_s, prepend=-np.inf) > _SAME_BEAT_S)
    contractions = replace(slowed, onsets_s=slowed.onsets_s / pace, rates=slowed.rates * pace)

    gaps = np.concatenate(gaps_s)
    beats = _as_beats(contractions, gaps, channel)
    rejection = (
        _flat(channel)
        if flat
        else _implausible(slowed, channel, pace * (channel.duration_s - np.diff(gaps).sum()))
    )
    if rejection and rejection.reason is not Reason.TOO_FEW_BEATS:
        return WallBeats(channel, Contractions.none(), gaps, Beats(rejection=rejection))
    return WallBeats(channel, contractions, gaps, replace(beats, rejection=rejection))


def _find_in(strain: Resampled, settings: AnalysisSettings) -> Contractions:
    if settings.strain_detector is StrainDetector.THRESHOLDS:
        return _by_thresholds(strain)

    model = loaded(settings.strain_model) if settings.strain_model else None
    found = refine(strain, np.array(NetworkDetector(RATE_HZ, model).feed(strain.values), float))
    duration_s = len(strain.values) / RATE_HZ
    if len(found) >= 2 and _is_a_heart(found, duration_s):
        return found

    # A very brief systole falls between the network's steps. Thresholds see it, if it is plain enough.
    brief = _by_thresholds(strain)
    is_plain = len(brief) >= _FEWEST_FOR_REGULAR and np.median(brief.correlation) >= _PLAIN_CORRELATION
    return brief if is_plain and np.median(np.diff(brief.onsets_s)) < _BRIEF_CYCLE_S else found


def _by_thresholds(strain: Resampled) -> Contractions:
    peaks_s = np.array(ThresholdDetector(RATE_HZ).feed(strain.values))
    return refine(strain, _falls_after(strain.values, peaks_s))


def _falls_after(strain: Floats, peaks_s: Floats) -> Floats:
    """The thresholds mark the middle of diastole. The contraction is where the wall next drops halfway."""
    starts = np.rint(peaks_s * RATE_HZ).astype(np.intp)
    falls = []
    for start, end in zip(starts, [*starts[1:], len(strain)], strict=False):
        beat = strain[start:end]
        falls.append(start + np.argmax(beat <= (beat[0] + beat.min()) / 2))
    return np.asarray(np.array(falls) / RATE_HZ - _HALF_FALL_S)


def _as_beats(contractions: Contractions, gaps_s: Floats, channel: Channel) -> Beats:
    times_s = contractions.onsets_s
    gaps_passed = np.searchsorted(np.sort(gaps_s[:, 0]), times_s)
    after_gap = np.diff(gaps_passed, prepend=gaps_passed[:1]) > 0

    beats = Beats(times_s, contractions.correlation, np.zeros(len(times_s), bool), after_gap, channel.kind)
    premature = np.diff(times_s, prepend=-np.inf) < _PREMATURE_SHARE * (beats.cycle_s or 0)
    return replace(beats, ectopic=premature)


def _unreadable(channel: Channel, pace: float) -> Rejection | None:
    if channel.duration_s < _SHORTEST_S:
        message = f"{channel.name} lasts {channel.duration_s:.1f} s; {_SHORTEST_S:g} s are needed."
        return Rejection(stage=Stage.SIGNAL, reason=Reason.TOO_SHORT, message=message)
    if channel.rate_hz < _LEAST_RATE_HZ * pace:
        message = (
            f"{channel.name} is sampled at {channel.rate_hz:g} Hz; {_LEAST_RATE_HZ * pace:g} Hz are needed."
        )
        return Rejection(stage=Stage.SIGNAL, reason=Reason.LOW_SAMPLE_RATE, message=message)
    return None


def _flat(channel: Channel) -> Rejection:
    return Rejection(stage=Stage.SIGNAL, reason=Reason.FLAT_SIGNAL, message=f"{channel.name} is flat.")


def _implausible(found: Contractions, channel: Channel, recorded_s: float) -> Rejection | None:
    if len(found) < 2 or not _is_a_heart(found, recorded_s):
        message = f"{channel.name} shows no contractions that are alike and keep coming."
        return Rejection(stage=Stage.BEATS, reason=Reason.NO_CONTRACTION, message=message)
    if len(found) < _FEWEST:
        message = f"{channel.name} shows {len(found)} contractions; {_FEWEST} are needed."
        return Rejection(stage=Stage.BEATS, reason=Reason.TOO_FEW_BEATS, message=message)
    return None


def _is_a_heart(found: Contractions, recorded_s: float) -> bool:
    intervals_s = np.diff(found.onsets_s)
    cycle_s = np.median(intervals_s)
    regular = (
        len(found) >= _FEWEST_FOR_REGULAR
        and np.median(np.abs(np.diff(intervals_s))) < _REGULAR_CHANGE * cycle_s
    )

    # The steps of a loose connector are all alike too, but they are abrupt and come at random.
    if not regular and np.median(found.amplitudes) < _STEP_S * np.median(found.rates):
        return False
    return bool(
        np.median(found.correlation) >= (_LEAST_CORRELATION_IF_REGULAR if regular else _LEAST_CORRELATION)
        and (len(found) + 1) * cycle_s >= _LEAST_COVERAGE * recorded_s
        and (cycle_s < _BREATH_S or found.seen.mean() >= _LEAST_SEEN)
    )
