"""Beats in one block of an ECG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal, special

from beatfold.analysis.beats import frames, paper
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
from beatfold.analysis.beats.network import SCORE_RATE_HZ, BeatNetwork
from beatfold.analysis.beats.path import Candidates
from beatfold.analysis.beats.series import Beats, median
from beatfold.dsp.arrays import Indices, Mask
from beatfold.dsp.channels import at_rate
from beatfold.dsp.epochs import cut
from beatfold.dsp.hum import subtract_hum
from beatfold.dsp.peaks import vertex
from beatfold.recording import Channel, Floats

_RHYTHM_WEIGHT = 0.3  # light, or a small ectopic beat would be dropped for being out of step

_CLEAR_ERROR_SHARE = 0.02  # expected errors a beat; a lead this good needs no help from the others
_CLEAR_HOLE = 1.8  # cycles without a beat: a missed one makes 2

_QRS = TemplateWindow(before_s=0.06, after_s=0.06, slack_s=0.032)  # holds a QRS of 120 ms; one score step
_SLOPE = np.array([1, 2, 2, 0, -2, -2, -1]) / 10  # passes 10 to 40 Hz, where a QRS stands out most
_SMOOTH = np.array([1, 2, 3, 2, 1]) / 9  # a low-pass at about 30 Hz
_PEAK_REACH = 10  # samples from the middle of the QRS within which its largest wave is sought
_CENTRAL = 1 - 0.6 * np.linspace(-1, 1, 2 * _PEAK_REACH + 1) ** 2  # of two like waves, the middle one

_OUTLINE = (20, 30)  # samples before and after the middle of the QRS
_LEVEL_SAMPLES = 7  # at its start, which lie between the P wave and the QRS
_STILL_SHARE = 0.25  # of the QRS's height
_DETREND = signal.detrend(np.eye(sum(_OUTLINE) + 1))
_OTHER_SHAPE_MISFIT = 0.15  # one less the correlation with the template
_CLEAN_MISFIT = 0.03  # a correlation of 0.97, which noise does not leave
_EARLY_SHARE = 0.92  # of the cycle: more than breathing moves a resting beat
_OTHER_SHAPE_RATIO = 4.0  # over the misfit of the usual beat, which is noise


def preprocess_ecg(lead: Channel, pace: float) -> BlockSignal:
    ecg = at_rate(lead, frames.ECG_RATE_HZ * pace)
    waves = without_baseline(ecg.values, frames.ECG_RATE_HZ, frames.BASELINE_SPAN_S)

    # Hum goes before the gaps are cleared, or its estimate would be left behind in them.
    gaps = long_gaps(ecg.gaps, frames.ECG_RATE_HZ)
    waves = np.where(gaps | (waves == 0), 0.0, subtract_hum(waves, frames.ECG_RATE_HZ * pace, pace))
    return BlockSignal(frames.levelled_ecg(waves)[None], frames.ECG_RATE_HZ, gaps)


def detect_in_ecg(leads: Sequence[Channel], pace: float, network: BeatNetwork) -> Detection:
    """The first lead that is clear. Failing that, all leads together, each where it shows beats."""
    scored = []
    for lead in leads:
        trace = preprocess_ecg(lead, pace)
        scores = score(network, frames.ecg_frames(trace.rows[0]), either_way_up=True)
        candidates = choose(scores, trace, _RHYTHM_WEIGHT)
        if len(leads) == 1 or _is_clear(candidates, trace):
            return _time_ecg(candidates, trace, lead.name)
        scored.append((float(candidates.probability[candidates.chosen].sum()), lead.name, trace, scores))

    scored.sort(key=lambda each: -each[0])
    _, names, traces, all_scores = zip(*scored, strict=True)
    count = min(len(trace.gaps) for trace in traces)
    rows = np.array([trace.rows[0, :count] for trace in traces])
    gaps = np.logical_and.reduce([trace.gaps[:count] for trace in traces])
    together = BlockSignal(rows, frames.ECG_RATE_HZ, gaps)

    length = min(map(len, all_scores))
    fused = _fuse(np.array([scores[:length] for scores in all_scores]))
    return _time_ecg(choose(fused, together, _RHYTHM_WEIGHT), together, names[0])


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
    detection = _time_ecg(candidates, trace, lead.name)
    return replace(detection, beats=replace(detection.beats, times_s=candidates.times_s))


def _time_ecg(candidates: Candidates, trace: BlockSignal, name: str) -> Detection:
    times_s, confidence = candidates.times_s[candidates.chosen], candidates.probability[candidates.chosen]
    if not len(times_s):
        return Detection(Beats(), candidates, trace)

    # In bigeminy two shapes are equally common, and the normal one is the one that does not come early.
    waits_s = np.diff(times_s, prepend=-np.inf)
    timeliness = np.minimum(waits_s / median(waits_s), 1) if len(times_s) > 2 else np.ones(len(times_s))
    slopes = np.array([np.convolve(row.clip(-4, 4), _SLOPE, "same") for row in trace.rows])
    aligned = align(slopes, trace.rate_hz, times_s, confidence * timeliness, _QRS)

    # A beat of the usual shape is timed at the template's largest wave, and any other at its own.
    smooth = np.array([np.convolve(row, _SMOOTH, "same") for row in trace.rows])
    fits = aligned.correlation >= LEAST_CORRELATION
    positions = np.where(fits, aligned.positions, times_s * trace.rate_hz)
    centres = np.rint(positions).astype(np.intp)
    shapes = cut(smooth, centres.clip(0, smooth.shape[1]) - _OUTLINE[0], sum(_OUTLINE) + 1)
    usual = shapes[aligned.members].clip(-2, 2).mean(axis=0)
    early = np.minimum(timeliness, np.append(waits_s[:-1] / waits_s[1:], 1) ** 0.5) < _EARLY_SHARE
    other_shape = _other_shapes(shapes, usual, aligned.correlation, early) & (times_s > paper.START_UP_S)

    outlines = np.vstack([usual[0] - _level_before(usual[0]), shapes[:, 0]])
    heights = np.abs(outlines[:, _OUTLINE[0] - _PEAK_REACH : _OUTLINE[0] + _PEAK_REACH + 1])
    tops = _climb(heights, (heights * _CENTRAL).argmax(axis=1))
    offsets = tops + vertex(heights, tops) - _PEAK_REACH
    positions = np.where(other_shape, centres + offsets[1:], positions + offsets[0])

    beats = timed_beats(
        positions / trace.rate_hz, confidence, trace, other_shape=other_shape, precise=fits, size=aligned.size
    )
    return Detection(replace(beats, channel=name), candidates, trace)


def _level_before(usual: Floats) -> float:
    """Under a tall T wave the QRS starts well below the baseline. A wide one has no still stretch here."""
    before = usual[:_LEVEL_SAMPLES]
    return float(before.mean()) if np.ptp(before) < _STILL_SHARE * np.ptp(usual[: -_OUTLINE[0]]) else 0.0


def _climb(heights: Floats, tops: Indices) -> Indices:
    """From each of `tops` to the summit of its row's wave, if that is a step or two away."""
    near = (tops[:, None] + np.arange(-2, 3)).clip(0, heights.shape[1] - 1)
    rows = np.arange(len(tops))
    summits: Indices = near[rows, heights[rows[:, None], near].argmax(axis=1)]
    return summits


def _other_shapes(shapes: Floats, usual: Floats, slope_correlation: Floats, early: Mask) -> Mask:
    """Beats that differ from the usual one by more than noise explains, both in outline and in slope.

    Movement spoils the outline and muscle the slope. A burst can spoil both, but it brings no beat
    forward: so a beat that comes on time counts only in a clean ECG.
    """
    shapes, usual = (shapes @ _DETREND).reshape(len(shapes), -1), (usual @ _DETREND).ravel()
    outline_correlation = shapes @ usual / (np.sqrt(np.vecdot(shapes, shapes) * (usual @ usual)) + 1e-20)

    misfits = 1 - np.array([outline_correlation, slope_correlation])
    noise = np.sort(misfits, axis=1)[:, len(shapes) // 4, None]
    differs = np.logical_and(*(misfits > np.maximum(_OTHER_SHAPE_MISFIT, _OTHER_SHAPE_RATIO * noise)))

    clean = differs.all() or np.mean(misfits[0, ~differs]) < _CLEAN_MISFIT
    other: Mask = differs & (early | clean)
    return other
