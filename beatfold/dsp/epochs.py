"""Cutting a signal into cardiac cycles, lining them up, and finding those that agree."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from beatfold.analysis.sounds.heart_sounds import Frame
from beatfold.dsp.preprocessing import Mask
from beatfold.recording import Floats

Indices = NDArray[np.intp]

# The three rules of Areiza-Laverde et al. (2021), sections 2.2.2 and 2.2.3.
LEAD_SHARE = 0.05  # a cycle starts this share of its length before the beat
COHERENT_CORRELATION = 0.6
OUTLIER_DEVIATIONS = 3.0

_MAD_TO_SD = 1.4826


def one_cycle(rate_hz: float, cycle_s: float) -> Frame:
    return Frame.around(rate_hz, -LEAD_SHARE * cycle_s, (1 - LEAD_SHARE) * cycle_s)


def first_samples(beats_s: Floats, frame: Frame) -> Indices:
    """Where each beat's cycle starts in a signal."""
    return np.rint(beats_s * frame.rate_hz).astype(np.intp) - frame.lead


def whole(beats_s: Floats, frame: Frame, sample_count: int, margin: int = 0) -> Mask:
    """Which beats have their whole cycle, and `margin` samples on each side, inside the signal."""
    starts = first_samples(beats_s, frame)
    return (starts >= margin) & (starts + frame.count + margin <= sample_count)


def cut(axes: NDArray[Any], starts: Indices, count: int) -> NDArray[Any]:
    """`count` samples from each start, as [cycle, axis, sample]."""
    if not len(starts):
        return np.empty((0, len(axes), count), axes.dtype)
    return sliding_window_view(axes, count, axis=-1).swapaxes(0, 1)[starts]


def best_lags(stretches: Floats, reach: int, rounds: int = 2) -> Indices:
    """For each of [cycle, sample], the shift of up to `reach` that makes it most like the others.

    A stretch has `reach` spare samples at each end. The first template is the most typical cycle.
    """
    shifted = sliding_window_view(stretches, stretches.shape[1] - 2 * reach, axis=1)
    unshifted = unit_rows(shifted[:, reach])
    template = unshifted[np.argmax(unshifted @ unshifted.sum(axis=0))]

    for _ in range(rounds):
        places = np.einsum("cls,s->cl", shifted, template).argmax(axis=1)
        template = unit_rows(shifted[np.arange(len(shifted)), places]).mean(axis=0)
    return np.asarray(places - reach)


def dominant_group(cycles: Floats) -> Mask:
    """The largest set of [cycle, sample] that all correlate with one of them, that one included."""
    products = cycles @ cycles.T
    sums = cycles.sum(axis=1)
    products -= np.outer(sums, sums / cycles.shape[1])
    lengths = np.sqrt(np.maximum(products.diagonal(), 0))
    alike = products > COHERENT_CORRELATION * np.outer(lengths, lengths)
    return np.asarray(alike[alike.sum(axis=1).argmax()])


def outliers(values: Floats) -> Mask:
    """More than three scaled median absolute deviations from the median."""
    deviations = np.abs(values - np.median(values))
    return np.asarray(deviations > OUTLIER_DEVIATIONS * _MAD_TO_SD * np.median(deviations))


def unit_rows(rows: Floats) -> Floats:
    """Rows whose dot products are correlations. A constant row becomes zeros, and is like no other."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    lengths = np.sqrt(np.einsum("...s,...s->...", centred, centred))[..., None]
    return np.asarray(centred / np.where(lengths > 0, lengths, 1))
