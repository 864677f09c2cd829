"""Timing each beat of an ECG at its largest wave, and telling the beats that have another shape."""

from dataclasses import replace

import numpy as np
from scipy import signal

from beatfold.analysis.beats import paper
from beatfold.analysis.beats.alignment import TemplateWindow, align
from beatfold.analysis.beats.detection import (
    LEAST_CORRELATION,
    BlockSignal,
    Detection,
    timed_beats,
)
from beatfold.analysis.beats.path import Candidates
from beatfold.analysis.beats.series import Beats, median
from beatfold.dsp.arrays import Indices, Mask
from beatfold.dsp.epochs import cut
from beatfold.dsp.peaks import vertex
from beatfold.recording import Floats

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

# The network spreads its belief over a wide beat, and is never sure of one moment. Beats that it thinks
# likely are sure all the same, if most have one shape or nearly all keep one pace, as noise never does.
_LIKELY = 0.5
_CLOSE_FIT, _CLOSE_SHARE, _LEAST_CLOSE = 0.9, 0.7, 4  # a correlation; of the beats; beats
_EVEN_SPREAD, _EVEN_SHARE, _LEAST_EVEN = 0.1, 0.9, 12  # of the cycle; of the beats; beats
_CONFIRMED_LOG_ODDS = 3.0  # 95%


def time_beats(candidates: Candidates, trace: BlockSignal, name: str) -> Detection:
    times_s, confidence = candidates.times_s[candidates.chosen], candidates.probability[candidates.chosen]
    if not len(times_s):
        return Detection(Beats(), candidates, trace)

    # In bigeminy two shapes are equally common, and the normal one is the one that does not come early.
    waits_s = np.diff(times_s, prepend=-np.inf)
    timeliness = np.minimum(waits_s / median(waits_s), 1) if len(times_s) > 2 else np.ones(len(times_s))
    slopes = np.array([np.convolve(row.clip(-4, 4), _SLOPE, "same") for row in trace.rows])
    aligned = align(slopes, trace.rate_hz, times_s, confidence * timeliness, _QRS)

    candidates = candidates.at_least(
        _CONFIRMED_LOG_ODDS, _confirmed(times_s, confidence, aligned.correlation)
    )
    confidence = candidates.probability[candidates.chosen]

    # A beat of the usual shape is timed at the template's largest wave, and any other at its own.
    smooth = np.array([np.convolve(row, _SMOOTH, "same") for row in trace.rows])
    fits = aligned.correlation >= LEAST_CORRELATION
    positions = np.where(fits, aligned.positions, times_s * trace.rate_hz)
    centres = np.rint(positions).astype(np.intp)
    shapes = cut(smooth, centres.clip(0, smooth.shape[1]) - _OUTLINE[0], sum(_OUTLINE) + 1)
    usual = shapes[aligned.members].clip(-2, 2).mean(axis=0)
    early = np.minimum(timeliness, np.append(waits_s[:-1] / waits_s[1:], 1) ** 0.5) < _EARLY_SHARE

    # An odd wave at the start may be what is left of a beat that was cut off. It is not ectopic, nor normal.
    odd = _other_shapes(shapes, usual, aligned.correlation, early)
    other_shape = odd & (times_s > paper.START_UP_S)
    precise = fits & (other_shape | ~odd)

    outlines = np.vstack([usual[0] - _level_before(usual[0]), shapes[:, 0]])
    heights = np.abs(outlines[:, _OUTLINE[0] - _PEAK_REACH : _OUTLINE[0] + _PEAK_REACH + 1])
    tops = _climb(heights, (heights * _CENTRAL).argmax(axis=1))
    offsets = tops + vertex(heights, tops) - _PEAK_REACH
    positions = np.where(other_shape, centres + offsets[1:], positions + offsets[0])

    beats = timed_beats(
        positions / trace.rate_hz,
        confidence,
        trace,
        other_shape=other_shape,
        precise=precise,
        size=aligned.size,
    )
    return Detection(replace(beats, channel=name), candidates, trace)


def _confirmed(times_s: Floats, confidence: Floats, correlation: Floats) -> Mask:
    likely = confidence >= _LIKELY
    if len(times_s) > _LEAST_EVEN:
        intervals_s = np.diff(times_s)
        even = np.abs(intervals_s / median(intervals_s) - 1) < _EVEN_SPREAD
        if np.mean(even & likely[1:]) >= _EVEN_SHARE:
            return np.asarray(likely & (np.append(even, False) | np.append(False, even)))

    close = likely & (correlation >= _CLOSE_FIT)
    return np.asarray(close & (close.sum() >= max(_CLOSE_SHARE * len(close), _LEAST_CLOSE)))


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
