"""The pacing spikes of one block: those that were cut out as impulses, and those that the network sees."""

from dataclasses import replace

import numpy as np

from beatfold.analysis.beats.detection import Detection
from beatfold.analysis.beats.path import peaks
from beatfold.dsp.arrays import Mask
from beatfold.dsp.epochs import cut
from beatfold.recording import Floats

_LEAST_LOG_ODDS = 1.0  # 73%; a lone false spike matters little, since pacing repeats
_REACH_S = 0.032  # one score step, within which a spike is placed at the sharpest bend
_DISTURBED_S = 0.04  # a spike this near a beat changes the wave that times it
_HIDING_S = 0.012  # an impulse as long as this can take a narrow QRS with it
_PACED_SHARE = 0.5  # when so many beats have a spike, it is a part of their shape


def with_spikes(detection: Detection, scores: Floats) -> Detection:
    """`scores` are the log odds of a spike. A beat that a stray spike hit is no longer `precise`."""
    trace, beats = detection.trace, detection.beats
    times_s, log_odds = peaks(scores)
    times_s = times_s[(log_odds > _LEAST_LOG_ODDS) & trace.shows(times_s)]
    if not len(times_s) and not len(trace.impulses_s):
        return detection

    reach = round(_REACH_S * trace.rate_hz)
    firsts = np.rint(times_s * trace.rate_hz).astype(np.intp) - reach
    bends = np.abs(np.diff(cut(trace.rows[0], firsts - 1, 2 * reach + 3), 2))
    times_s = (firsts + bends.argmax(axis=1)).clip(0) / trace.rate_hz

    starts_s, ends_s = trace.impulses_s.T
    spikes_s = np.sort(np.concatenate([starts_s, times_s[~_near(times_s, starts_s, 2 * _REACH_S)]]))

    hit = _near(beats.times_s, np.sort(np.concatenate([spikes_s, ends_s])), _DISTURBED_S)
    hit &= hit.sum() < _PACED_SHARE * len(beats)
    hiding_s = starts_s[ends_s - starts_s >= _HIDING_S]
    after_hiding = np.diff(np.searchsorted(hiding_s, beats.times_s - _DISTURBED_S), prepend=len(hiding_s)) > 0
    after_hiding &= not _are_regular(starts_s)

    beats = replace(
        beats,
        precise=beats.precise & ~hit,
        ectopic=beats.ectopic & ~hit,
        after_gap=beats.after_gap | after_hiding,
    )
    return replace(detection, beats=beats, spikes_s=spikes_s)


def _are_regular(times_s: Floats) -> bool:
    """Then they are a pacemaker's, and a pause among them is a loss of capture, not a hidden beat."""
    intervals_s = np.diff(times_s)
    return len(intervals_s) > 3 and bool(np.median(np.abs(intervals_s[2:] - intervals_s[:-2])) < _REACH_S)


def _near(times_s: Floats, others_s: Floats, reach_s: float) -> Mask:
    """`others_s` are in order."""
    return np.searchsorted(others_s, times_s - reach_s) < np.searchsorted(others_s, times_s + reach_s)
