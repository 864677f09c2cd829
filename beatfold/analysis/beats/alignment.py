"""Timing each beat against the recording's own template, so that all mark the same point of the wave."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatfold.dsp.arrays import Indices
from beatfold.dsp.epochs import cut
from beatfold.dsp.peaks import vertex
from beatfold.recording import Floats

_SEEDS = 6  # beats tried as the first template: enough to meet the commonest of a few shapes
_ALIKE = 0.7  # the correlation from which two beats have one shape
_SHIFT_COST = 0.15  # of correlation at the largest shift, so that a ringing wave slips no period


@dataclass(frozen=True)
class TemplateWindow:
    """The part of a beat that is compared, and how far a beat may move."""

    before_s: float
    after_s: float
    slack_s: float


@dataclass(frozen=True)
class Alignment:
    positions: Floats  # in samples, with their fraction
    correlation: Floats  # with the template
    size: Floats  # as a multiple of the template
    members: Indices  # the beats that made the template


def align(
    rows: Floats, rate_hz: float, times_s: Floats, weights: Floats, window: TemplateWindow
) -> Alignment:
    """Move each beat onto the commonest shape. `weights` say which beats should count toward that."""
    before, after, slack = (
        round(span_s * rate_hz) for span_s in (window.before_s, window.after_s, window.slack_s)
    )
    centres = np.rint(times_s * rate_hz).astype(np.intp)
    beat = np.arange(len(centres))

    wide = cut(rows.astype(np.float32), centres - before - slack, before + after + 2 * slack + 1)
    shifted = sliding_window_view(wide, before + after + 1, axis=2).transpose(0, 2, 1, 3)
    shifted = shifted.reshape(len(centres), 2 * slack + 1, -1)  # [beat, shift, sample]
    norms = np.sqrt(np.vecdot(shifted, shifted)) + 1e-20
    cost = _SHIFT_COST * np.linspace(-1, 1, 2 * slack + 1) ** 2

    # The mean of beats that are not yet aligned is a blur, so single beats are tried first.
    ranked = np.flatnonzero(weights >= np.sort(weights)[len(weights) // 2])
    seeds = ranked[:: -(-len(ranked) // _SEEDS)]
    correlations = shifted @ (shifted[seeds, slack] / norms[seeds, slack, None]).T / norms[..., None]
    support = weights @ correlations.max(axis=1).clip(0) ** 3
    correlation = correlations[..., support.argmax()]

    for _ in range(2):
        shifts = (correlation - cost).argmax(axis=1)
        best = correlation[beat, shifts]
        members = np.flatnonzero(best >= min(_ALIKE, np.sort(best)[len(best) // 2]))

        # The template is kept in the middle of its beats, wherever its seed lay.
        taken = (shifts[members] - round(shifts[members].mean()) + slack).clip(0, 2 * slack)
        template = (1 / norms[members, taken]) @ shifted[members, taken]
        template /= np.linalg.norm(template) + 1e-20
        projection = shifted @ template
        correlation = projection / norms

    shifts = (correlation - cost).argmax(axis=1)
    size = projection[beat, shifts].astype(np.float64)
    return Alignment(
        positions=centres + shifts - slack + vertex(correlation, shifts),
        correlation=correlation[beat, shifts].astype(np.float64),
        size=size / (abs(size[members].mean()) + 1e-20),
        members=members,
    )
