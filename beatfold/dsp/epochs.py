"""Cutting a signal into cardiac cycles, lining them up, and finding those that agree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from beatfold.dsp.arrays import Indices, Mask
from beatfold.recording import Floats

# The three rules of Areiza-Laverde et al. (2021), sections 2.2.2 and 2.2.3.
LEAD_SHARE = 0.05  # a cycle starts this share of its length before the beat
COHERENT_CORRELATION = 0.6
OUTLIER_DEVIATIONS = 3.0

_MAD_TO_SD = 1.4826  # for a normal distribution


@dataclass(frozen=True)
class Span:
    """A stretch of the cardiac cycle, in seconds from the beat."""

    onset_s: float
    end_s: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.onset_s

    @property
    def middle_s(self) -> float:
        return (self.onset_s + self.end_s) / 2


@dataclass(frozen=True)
class Frame:
    """The samples that make a cycle: `count` of them, the first `lead` before the beat."""

    rate_hz: float
    lead: int
    count: int

    @classmethod
    def around(cls, rate_hz: float, start_s: float, end_s: float) -> "Frame":
        return cls(rate_hz, round(-start_s * rate_hz), round((end_s - start_s) * rate_hz))

    @property
    def times_s(self) -> Floats:
        return (np.arange(self.count) - self.lead) / self.rate_hz

    def index(self, time_s: float) -> int:
        """The place of a time from the beat, held to the frame's two ends."""
        return min(max(round(time_s * self.rate_hz) + self.lead, 0), self.count)

    def time_s(self, index: float) -> float:
        return float(index - self.lead) / self.rate_hz

    def part(self, span: Span) -> slice:
        return slice(self.index(span.onset_s), self.index(span.end_s))


def one_cycle(rate_hz: float, cycle_s: float) -> Frame:
    return Frame.around(rate_hz, -LEAD_SHARE * cycle_s, (1 - LEAD_SHARE) * cycle_s)


def first_samples(beats_s: Floats, frame: Frame) -> Indices:
    """Where each beat's cycle starts in a signal."""
    return np.rint(beats_s * frame.rate_hz).astype(np.intp) - frame.lead


def whole(beats_s: Floats, frame: Frame, sample_count: int, margin: int = 0) -> Mask:
    """Which beats have their whole cycle, and `margin` samples on each side, inside the signal."""
    starts = first_samples(beats_s, frame)
    return (starts >= margin) & (starts + frame.count + margin <= sample_count)


def cut(values: NDArray[Any], starts: Indices, count: int, *, hold_ends: bool = False) -> NDArray[Any]:
    """`count` samples from each start, as [epoch, sample], or [epoch, row, sample] if there are rows.

    Beyond its ends the signal is zero, or keeps its first and last values if `hold_ends`.
    """
    if not len(starts):
        return np.empty((0, *values.shape[:-1], count), values.dtype)

    before, after = max(-starts.min(), 0), max(starts.max() + count - values.shape[-1], 0)
    if before or after:
        head, tail = (np.zeros((*values.shape[:-1], length), values.dtype) for length in (before, after))
        if hold_ends:
            head[:], tail[:] = values[..., :1], values[..., -1:]
        values = np.concatenate([head, values, tail], axis=-1)

    # A view of every stretch. `sliding_window_view` gives the same, but its checks cost more than the copy.
    values = np.ascontiguousarray(values)
    shape = (values.shape[-1] - count + 1, *values.shape[:-1], count)
    stretches = np.ndarray(shape, values.dtype, values, strides=(values.itemsize, *values.strides))
    return np.asarray(stretches[starts + before])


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


def interquartile_mean(epochs: Floats) -> Floats:
    """The mean of the middle half of the values, along the first axis."""
    trimmed = len(epochs) // 4
    return np.asarray(np.sort(epochs, axis=0)[trimmed : len(epochs) - trimmed].mean(axis=0))


def outliers(values: Floats) -> Mask:
    """More than three scaled median absolute deviations from the median."""
    deviations = np.abs(values - np.median(values))
    return np.asarray(deviations > OUTLIER_DEVIATIONS * _MAD_TO_SD * np.median(deviations))


def unit_rows(rows: Floats) -> Floats:
    """Rows whose dot products are correlations. A constant row becomes zeros, and is like no other."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    lengths = np.sqrt(np.einsum("...s,...s->...", centred, centred))[..., None]
    return np.asarray(centred / np.where(lengths > 0, lengths, 1))
