"""Beats in one block of an ECG."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from beatfold.analysis.beats import frames, paper
from beatfold.analysis.beats.detection import (
    NO_BEAT_LOG_ODDS,
    BlockSignal,
    Detection,
    choose,
    long_gaps,
    score_ecg,
    without_baseline,
)
from beatfold.analysis.beats.ecg_timing import time_beats
from beatfold.analysis.beats.false_beats import are_sharp, faint_waves, march_through, may_be_spikes
from beatfold.analysis.beats.impulses import bridge, find_impulses
from beatfold.analysis.beats.matching import MATCH_REACH_S, match_beats
from beatfold.analysis.beats.network import SCORE_RATE_HZ, BeatNetwork
from beatfold.analysis.beats.path import Candidates
from beatfold.analysis.beats.series import median
from beatfold.analysis.beats.spikes import with_spikes
from beatfold.analysis.beats.tall_artefacts import find_tall_artefacts
from beatfold.dsp.channels import Resampled, at_rate, bridged_at_rate, without_dropouts
from beatfold.dsp.epochs import cut
from beatfold.dsp.gaps import fill_gaps
from beatfold.dsp.hum import subtract_hum
from beatfold.recording import Channel, Floats

_RHYTHM_WEIGHT = 0.3  # light, or a small ectopic beat would be dropped for being out of step

_CLEAR_ERROR_SHARE = 0.02  # expected errors a beat; a lead this good needs no help from the others
_CLEAR_HOLE = 1.8  # cycles without a beat: a missed one makes 2

_SURE = 0.9  # a beat's confidence, which noise alone seldom reaches
_LEAST_SURE_SHARE = 0.75  # of the beats between tall artefacts; what is left of a QRS gives fewer
_MOST_KNOWN = 0.85  # of those; if more were found anyway, none was hidden
_SLOW_PER_S = 0.5  # 30 a minute; from there up, the level is taken from beats
_OFF_LEVEL = 2.0  # the height of the beats, which should be 1
_SPIKE_REACH_S = 0.036  # to either side of a smeared spike
_TALL_PERCENTILE = 99.5  # a wide beat every 4 s fills more of the time than the rest of this


def preprocess_ecg(lead: Channel, pace: float) -> BlockSignal:
    return _levelled(*_resampled(lead, pace), pace)


def _resampled(lead: Channel, pace: float) -> tuple[Resampled, Floats]:
    """At the network's rate, and the spans of the impulses that were cut out of it."""
    values, gaps = fill_gaps(without_dropouts(lead).values())
    impulses = find_impulses(values, lead.rate_hz / pace)
    rate_hz, impulses_s = frames.ECG_RATE_HZ * pace, impulses * pace / lead.rate_hz

    # The rhythm's stage shares this.
    if not len(impulses):
        return at_rate(lead, rate_hz), impulses_s

    bridge(values, impulses)
    return bridged_at_rate(values, gaps, lead.rate_hz, rate_hz), impulses_s


def _levelled(ecg: Resampled, impulses_s: Floats, pace: float) -> BlockSignal:
    waves = without_baseline(ecg.values, frames.ECG_RATE_HZ, frames.BASELINE_SPAN_S)

    # Hum goes before the gaps are cleared, or its estimate would be left behind in them.
    gaps = long_gaps(ecg.gaps, frames.ECG_RATE_HZ)
    waves = np.where(gaps | (waves == 0), 0.0, subtract_hum(waves, frames.ECG_RATE_HZ * pace, pace))
    return BlockSignal(frames.levelled_ecg(waves)[None], frames.ECG_RATE_HZ, gaps, waves, impulses_s)


@dataclass(frozen=True)
class _ScoredLead:
    name: str
    trace: BlockSignal
    scores: Floats
    spike_scores: Floats
    candidates: Candidates

    @property
    def beats_s(self) -> Floats:
        return self.candidates.times_s[self.candidates.chosen]


def detect_in_ecg(leads: Sequence[Channel], pace: float, network: BeatNetwork) -> Detection:
    """The first lead that is clear. Failing that, all leads together, each where it shows beats."""
    for_slow_hearts = replace(network, first_stage=None)  # which never saw such wide beats
    scored = []
    for channel in leads:
        lead = _past_tall_artefacts(channel, pace, network)
        lead = _past_spikes(_at_level_of_beats(lead, for_slow_hearts), for_slow_hearts)
        if len(leads) == 1 or _is_clear(lead.candidates, lead.trace):
            return with_spikes(time_beats(lead.candidates, lead.trace, lead.name), lead.spike_scores)
        scored.append(lead)

    scored.sort(key=lambda lead: -lead.candidates.probability[lead.candidates.chosen].sum())
    count = min(len(lead.trace.gaps) for lead in scored)
    together = replace(
        scored[0].trace,
        rows=np.array([lead.trace.rows[0, :count] for lead in scored]),
        gaps=np.logical_and.reduce([lead.trace.gaps[:count] for lead in scored]),
    )

    length = min(len(lead.scores) for lead in scored)
    candidates = choose(_fuse(np.array([lead.scores[:length] for lead in scored])), together, _RHYTHM_WEIGHT)
    return with_spikes(time_beats(candidates, together, scored[0].name), scored[0].spike_scores)


def _score_lead(name: str, trace: BlockSignal, network: BeatNetwork) -> _ScoredLead:
    scores, spike_scores = score_ecg(network, frames.ecg_frames(trace.rows[0]))
    candidates = choose(scores, trace, _RHYTHM_WEIGHT)

    faint = faint_waves(trace.unscaled, trace.rate_hz, candidates)
    if faint.any():
        nearer_faint = np.interp(np.arange(len(scores)) / SCORE_RATE_HZ, candidates.times_s, faint) > 0.5
        scores[nearer_faint] = NO_BEAT_LOG_ODDS
        candidates = choose(scores, trace, _RHYTHM_WEIGHT)
    return _ScoredLead(name, trace, scores, spike_scores, candidates)


def _past_tall_artefacts(channel: Channel, pace: float, network: BeatNetwork) -> _ScoredLead:
    """The lead with gaps in place of any tall artefacts, if that reveals a rhythm of sharp, sure beats."""
    ecg, impulses_s = _resampled(channel, pace)
    plain = _score_lead(channel.name, _levelled(ecg, impulses_s, pace), network)
    spans = find_tall_artefacts(ecg.values, frames.ECG_RATE_HZ)
    if not len(spans):
        return plain

    values, gaps = ecg.values.copy(), ecg.gaps.copy()
    bridge(values, spans)
    for first, last in spans:
        gaps[first:last] = True
    trace = _levelled(Resampled(values, gaps, ecg.rate_hz), impulses_s, pace)
    lead = _score_lead(channel.name, trace, network)

    sure_s = lead.beats_s[lead.candidates.probability[lead.candidates.chosen] >= _SURE]
    needed = max(_SLOW_PER_S * trace.duration_s, _LEAST_SURE_SHARE * len(lead.beats_s))
    if len(sure_s) < needed or not are_sharp(trace.unscaled, trace.rate_hz, sure_s):
        return plain
    known = len(match_beats(plain.beats_s, sure_s, -MATCH_REACH_S, MATCH_REACH_S))
    return lead if known < _MOST_KNOWN * len(sure_s) else plain


def _at_level_of_beats(lead: _ScoredLead, network: BeatNetwork) -> _ScoredLead:
    """Most seconds of a very slow heart hold no beat, so its level is that of the P waves. Score it again."""
    trace = lead.trace
    if len(lead.beats_s) < 3 or len(lead.beats_s) > _SLOW_PER_S * trace.duration_s:
        return lead

    firsts = np.rint((lead.beats_s - _SPIKE_REACH_S) * trace.rate_hz).astype(np.intp)
    around = cut(np.array([trace.rows[0], trace.unscaled]), firsts, round(2 * _SPIKE_REACH_S * trace.rate_hz))
    levelled, unscaled = np.median(np.abs(around).max(axis=-1), axis=0)
    if levelled < _OFF_LEVEL:
        return lead
    return _score_lead(
        lead.name, replace(trace, rows=frames.upright(trace.unscaled / unscaled)[None]), network
    )


def _past_spikes(lead: _ScoredLead, network: BeatNetwork) -> _ScoredLead:
    """If what was found is a pacemaker that does not capture, the beats that show once it is cut out."""
    trace, rate_hz = lead.trace, lead.trace.rate_hz
    if not may_be_spikes(trace.unscaled, rate_hz, lead.beats_s):
        return lead

    spans_s = lead.beats_s[:, None] + (-_SPIKE_REACH_S, _SPIKE_REACH_S)
    waves = trace.unscaled.copy()
    bridge(waves, np.rint(spans_s * rate_hz).astype(np.intp).clip(0, len(waves) - 1))

    # The level is that of the few tall waves throughout, so that what lies between them stays small.
    rows = frames.upright(waves / np.percentile(np.abs(waves), _TALL_PERCENTILE))[None]
    other = _score_lead(lead.name, replace(trace, rows=rows, unscaled=waves, impulses_s=spans_s), network)
    return other if march_through(trace.unscaled, rate_hz, lead.beats_s, other.beats_s) else lead


def _is_clear(candidates: Candidates, trace: BlockSignal) -> bool:
    times_s = candidates.times_s[candidates.chosen]
    if len(times_s) < 3 or candidates.error_probability.sum() > _CLEAR_ERROR_SHARE * len(times_s):
        return False
    holes_s = np.diff(times_s, prepend=0, append=trace.duration_s)
    return bool(holes_s.max() < _CLEAR_HOLE * median(holes_s)) and not trace.gaps.any()


def _fuse(scores: Floats) -> Floats:
    """A lead that is off is sure that there is no beat, so each counts only near its own sure beats."""
    nearby = ndimage.maximum_filter1d(scores, round(1.5 * SCORE_RATE_HZ), axis=1)
    weights = special.expit(nearby - 2) + 1e-3
    fused: Floats = (weights * scores.clip(-6, None)).sum(axis=0) / weights.sum(axis=0)
    return fused


def detect_as_paper(lead: Channel, pace: float, skipped_s: float) -> Detection:
    """The paper's beats. Only their shapes are judged as the robust method judges them."""
    trace = preprocess_ecg(lead, pace)
    ecg = at_rate(lead.window(skipped_s / pace, lead.duration_s), paper.RATE_HZ * pace).values
    times_s, posterior = (np.empty(0), np.empty(0)) if trace.flat or len(ecg) < 2 else paper.detect(ecg)
    times_s += skipped_s

    seen = trace.shows(times_s)
    candidates = Candidates(times_s[seen], special.logit(posterior[seen]), np.ones(seen.sum(), bool))
    detection = time_beats(candidates, trace, lead.name)
    return replace(detection, beats=replace(detection.beats, times_s=candidates.times_s))
