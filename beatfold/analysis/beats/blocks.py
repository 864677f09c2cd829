"""A recording of any length, read block by block so that the working memory does not grow with it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from beatfold.analysis.beats.detection import Detection
from beatfold.analysis.beats.matching import match_beats
from beatfold.analysis.beats.path import REFRACTORY_S
from beatfold.analysis.beats.series import Beats, median
from beatfold.analysis.beats.verdict import ErrorEstimate
from beatfold.dsp.channels import span_of
from beatfold.recording import Channel

# At a pig's pace. A block has its own template and rhythm, and is read with a margin on each side.
_BLOCK_S = 40.0  # holds an implant's 30-s recording whole
_MARGIN_S = 2.5  # over the 1.4 s that the network sees to either side

# Two blocks may time the same QRS at different waves. A smaller difference is only noise.
_OTHER_WAVE_S = (0.004, 0.08)


def detect_by_block(
    channels: Sequence[Channel], pace: float, detect: Callable[[Sequence[Channel], float], Detection]
) -> tuple[Beats, ErrorEstimate]:
    """`detect` is given each block and its start. It works in a pig's time; the result is in real time."""
    duration_s = max(channel.duration_s for channel in channels) * pace
    parts: list[Beats] = []
    estimate, shared = ErrorEstimate(), Beats()
    spikes_s, missing_s = [shared.spikes_s], [shared.missing_s]
    last_s = -np.inf

    for start_s, end_s in _spans(duration_s):
        from_s = max(start_s - _MARGIN_S, 0.0)
        block = span_of(channels, from_s / pace, (end_s + _MARGIN_S) / pace)
        detection = detect([channel for channel in block if len(channel.samples)], from_s)

        candidates = detection.candidates
        own = (candidates.times_s >= start_s - from_s) & (candidates.times_s < end_s - from_s)
        estimate += ErrorEstimate.of(
            candidates.error_probability[own], flat=detection.trace.flat, duration_s=(end_s - start_s) / pace
        )

        others = Beats(spikes_s=detection.spikes_s, missing_s=detection.trace.missing_s)
        others = others.retimed(shift_s=from_s).between(start_s, end_s)
        spikes_s.append(others.spikes_s)
        missing_s.append(others.missing_s)

        shared = _in_step(detection.beats.retimed(shift_s=from_s), shared)
        kept = shared.between(max(start_s - REFRACTORY_S / 2, last_s + REFRACTORY_S), end_s)
        if len(kept):
            # This block did not see what followed a beat before its margin.
            kept.after_gap[0] |= last_s < from_s
            parts.append(kept)
            last_s = kept.times_s[-1]

    beats = parts[0].joined(parts[1:]) if parts else Beats()
    beats = replace(beats, spikes_s=np.concatenate(spikes_s), missing_s=np.concatenate(missing_s))
    return beats.retimed(scale=1 / pace), estimate


def _spans(duration_s: float) -> Iterator[tuple[float, float]]:
    count = math.ceil(duration_s / _BLOCK_S)
    for index in range(count):
        yield duration_s * index / count, duration_s * (index + 1) / count


def _in_step(beats: Beats, earlier: Beats) -> Beats:
    """The beats, moved so that those in the margin fall where the block before put them."""
    least_s, most_s = _OTHER_WAVE_S
    pairs = match_beats(earlier.times_s, beats.times_s, -most_s, most_s)
    if len(pairs) < 2:
        return beats

    shift_s = median(earlier.times_s[pairs[:, 0]] - beats.times_s[pairs[:, 1]])
    return replace(beats, times_s=beats.times_s + shift_s) if abs(shift_s) > least_s else beats
