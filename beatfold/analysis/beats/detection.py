"""The steps that beat detection in an ECG and in a vibration share, on one block of a recording.

Times here are a pig's: real seconds multiplied by the species' pace.
"""

from dataclasses import dataclass, field

import numpy as np

from beatfold.analysis.beats.network import SCORE_RATE_HZ, BeatNetwork, Singles
from beatfold.analysis.beats.paper import START_UP_S
from beatfold.analysis.beats.path import Candidates, best_path, peaks
from beatfold.analysis.beats.series import Beats
from beatfold.dsp.arrays import Mask
from beatfold.dsp.baseline import remove_baseline
from beatfold.dsp.gaps import long_runs, runs
from beatfold.recording import Floats

LEAST_CORRELATION = 0.5  # below this the template says nothing of a beat's time

_SHORTEST_GAP_S = 0.03  # a shorter one cannot hide a beat
_SHORTEST_FLAT_S = 1.0  # a synthetic ECG can be flat between its beats for less
_ROUNDING_SHARE = 1e-9  # of the largest value: what filters leave of a flat line
_BEAT_REACH_S = (0.06, 0.12)  # the signal that a beat's shape needs before and after it

_CLEAR_LOG_ODDS = 3.0  # 95%
_QUIET_S = 4.0  # without a clear beat: over a cycle at 20 a minute
_OWN_WAVES_S = 0.15  # around the clear beats at the ends of such a stretch
_LEAST_BEATS_PER_S = 0.5  # 30 a minute; a stretch with fewer needs a sure beat
_SURE_LOG_ODDS = 2.0  # 88%
_POSSIBLE_LOG_ODDS = -1.0  # 27%
_PACING_SPIKES = 8  # in a block; noise gives fewer
NO_BEAT_LOG_ODDS = -10.0  # far below any that can become a candidate


@dataclass(frozen=True)
class BlockSignal:
    """The preprocessed rows of one block, with no baseline, and its gaps."""

    rows: Floats
    rate_hz: float
    gaps: Mask
    unscaled: Floats = field(default_factory=lambda: np.empty(0))  # an ECG before it was levelled
    impulses_s: Floats = field(default_factory=lambda: np.empty((0, 2)))  # the spans that were cut out of it

    @property
    def flat(self) -> bool:
        return not self.rows.any()

    def shows(self, times_s: Floats) -> Mask:
        """Whether there is any signal at each of these times."""
        index = np.rint(times_s * self.rate_hz).astype(np.intp).clip(0, len(self.gaps) - 1)
        shown: Mask = ~self.gaps[index] & self.rows[:, index].any(axis=0)
        return shown

    @property
    def missing_s(self) -> Floats:
        """The start and end of each gap, and of each stretch that is exactly flat."""
        return (
            runs(self.gaps | long_runs(np.asarray(~self.rows.any(axis=0)), _SHORTEST_FLAT_S * self.rate_hz))
            / self.rate_hz
        )

    @property
    def duration_s(self) -> float:
        return len(self.gaps) / self.rate_hz


@dataclass(frozen=True)
class Detection:
    """The beats of one block, and the candidates that they were chosen from."""

    beats: Beats
    candidates: Candidates
    trace: BlockSignal
    spikes_s: Floats = field(default_factory=lambda: np.empty(0))


def without_baseline(values: Floats, rate_hz: float, span_s: float) -> Floats:
    """With no baseline, and exactly 0 where the signal is flat."""
    waves = remove_baseline(values, rate_hz, span_s)
    waves[np.abs(waves) <= _ROUNDING_SHARE * np.abs(values).max()] = 0
    return waves


def long_gaps(gaps: Mask, rate_hz: float) -> Mask:
    return long_runs(gaps, _SHORTEST_GAP_S * rate_hz)


def score(network: BeatNetwork, frames: Singles) -> Floats:
    """The network's log odds of a beat."""
    return without_phantoms(network, frames, network.log_odds(frames))


def score_ecg(network: BeatNetwork, frames: Singles) -> tuple[Floats, Floats]:
    """The log odds of a beat and of a pacing spike.

    An ambiguous ECG gets more opinions: inverted, and from the network as it was before its fine-tuning.
    That one knows little of pacing or standstill, so it is not asked if there are spikes, or no sure beat.
    """
    scores, spike_scores = network.all_log_odds(frames).T.copy()
    if _is_ambiguous(scores):
        other = network
        is_ordinary = scores.max() > _SURE_LOG_ODDS and np.sum(peaks(spike_scores)[1] > 0) < _PACING_SPIKES
        if network.first_stage and is_ordinary:
            other = network.first_stage
            scores = (scores + other.log_odds(frames)) / 2
        scores = (scores + other.log_odds(-frames)) / 2
    return without_phantoms(network, frames, scores), spike_scores


def without_phantoms(network: BeatNetwork, frames: Singles, scores: Floats) -> Floats:
    """Scores each long stretch with no clear beat by itself, and clears it if no beat stands out of it.

    The network compares each moment with a template from the whole block, so after real beats it would find
    more in the noise of a lead that has come off.
    """
    clear = scores > _CLEAR_LOG_ODDS
    if not clear.any():
        return scores

    margin = round(_OWN_WAVES_S * SCORE_RATE_HZ)
    stretches = runs(~clear)
    for start, stop in stretches[stretches[:, 1] - stretches[:, 0] > _QUIET_S * SCORE_RATE_HZ]:
        start, stop = start + margin * (start > 0), stop - margin * (stop < len(scores))
        likely = np.sum(peaks(scores[start:stop])[1] > 0)
        is_sparse = likely <= _LEAST_BEATS_PER_S * (stop - start) / SCORE_RATE_HZ
        needed = _SURE_LOG_ODDS if is_sparse else _POSSIBLE_LOG_ODDS
        if network.log_odds(frames[2 * start : 2 * stop]).max() < needed:
            scores[start:stop] = NO_BEAT_LOG_ODDS
    return scores


def _is_ambiguous(scores: Floats) -> bool:
    """The ends are left out: a waking amplifier or a cut beat is no clearer the other way up."""
    times_s, log_odds = peaks(scores)
    inner = (times_s > START_UP_S) & (times_s < len(scores) / SCORE_RATE_HZ - _OWN_WAVES_S)
    return bool((np.abs(log_odds[inner]) < _SURE_LOG_ODDS).any())


def choose(scores: Floats, trace: BlockSignal, rhythm_weight: float) -> Candidates:
    times_s, log_odds = peaks(scores)
    shown = trace.shows(times_s)
    return best_path(times_s[shown], log_odds[shown], rhythm_weight)


def timed_beats(
    times_s: Floats, confidence: Floats, trace: BlockSignal, *, other_shape: Mask, precise: Mask, size: Floats
) -> Beats:
    """`after_gap` is set for any gap here. `intervals.label` clears it where no beat can have been lost."""
    times_s = times_s.clip(0, trace.duration_s - 1 / trace.rate_hz)
    index = (times_s * trace.rate_hz).astype(np.intp)

    # A beat that is cut, by a gap or by an end of the recording, has no shape to judge.
    before, after = (round(reach_s * trace.rate_hz) for reach_s in _BEAT_REACH_S)
    whole = (index >= before) & (index + after < len(trace.gaps))
    after_gap = np.zeros(len(times_s), bool)
    if trace.gaps.any():
        lost = np.cumsum(trace.gaps)
        after_gap[1:] = np.diff(lost[index]) > 0
        whole &= lost.take(index + after, mode="clip") == lost.take(index - before, mode="clip")
    return Beats(times_s, confidence, other_shape & whole, after_gap, precise=precise & whole, size=size)
