"""Coherent averaging in the amplitude band, and the peak-to-peak amplitude of a sound in that mean."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from beatfold.analysis.sounds.heart_sounds import Cycles, MeanCycle
from beatfold.analysis.sounds.robust.bands import EDGES_HZ, STEPS, Bands
from beatfold.analysis.sounds.vibration import RATE_HZ
from beatfold.dsp import epochs as cycles
from beatfold.dsp.arrays import Band, Indices, Singles
from beatfold.dsp.epochs import Frame, Span
from beatfold.recording import Floats

_MAX_LAG = round(0.016 * RATE_HZ)  # a third of a period at 20 Hz, so that no cycle slips by a period
_USUAL_JITTER_S = 0.005  # SD of the prior on a cycle's lag; chosen on the benchmark sets
_NOISE_CORRELATION = 12  # samples: about half a period at 20 Hz, over which the noise is correlated
_UPSAMPLING = 2  # the working rate alone can miss the peak of a 100-Hz sound by a fifth
_NOISE_EXTENT = 2.5  # peak to peak of noise over a sound's length, in its RMS; chosen on the benchmark sets


@dataclass(frozen=True)
class Averaged:
    """`weights` are those of each cycle's samples, and add up to 1 over the cycles."""

    cycles: Cycles  # in single precision
    mean: MeanCycle
    starts: Indices  # [cycle, part]: of the samples before and from `split`, in the padded signal
    split: int
    weights: Singles
    noise_rms: float  # of the mean

    def mean_of(self, axes: Singles) -> Floats:
        """The mean of another signal, with the same shifts and weights."""
        samples = _cut(_padded(axes, self.mean.frame), self.starts, self.split, self.mean.frame)
        return np.asarray(np.einsum("cs,cas->as", self.weights, samples), float)

    def size(self, span: Span) -> float:
        """`sqrt(extent**2 - noise_extent**2)`, and at least half of the extent."""
        found = self._extent(span)
        return float(np.sqrt(max(found**2 - (_NOISE_EXTENT * self.noise_rms) ** 2, found**2 / 4)))

    def stands_out(self, span: Span) -> bool:
        """Whether the sound's share of the squared extent exceeds the noise's."""
        return self._extent(span) ** 2 > 2 * (_NOISE_EXTENT * self.noise_rms) ** 2

    def _extent(self, span: Span) -> float:
        part = self.mean.frame.part(span)
        return extent(self._finer[:, _UPSAMPLING * part.start : _UPSAMPLING * part.stop])

    @cached_property
    def _finer(self) -> Floats:
        length = fft.next_fast_len(self.mean.frame.count, real=True)
        return np.asarray(_UPSAMPLING * fft.irfft(fft.rfft(self.mean.axes, length), _UPSAMPLING * length))


def extent(path: Floats) -> float:
    """The largest distance between two points of a path, [axis, sample]. No rotation changes it."""
    if path.shape[1] == 0:
        return 0.0
    squares = np.sum(path**2, axis=0)

    # The chord from the farthest point is a lower bound, which rules out most points as ends.
    radii, farthest = np.sqrt(squares), squares.argmax()
    least = np.sqrt(max((squares + squares[farthest] - 2 * path[:, farthest] @ path).max(), 0))
    ends = radii >= 0.999 * least - radii[farthest]
    path, squares = path[:, ends], squares[ends]
    return float(np.sqrt(max((squares[:, None] + squares - 2 * path.T @ path).max(), 0)))


def average(
    filtered: Singles, beats_s: Floats, bands: Bands, band_hz: Band, frame: Frame, sounds: tuple[Span, ...]
) -> Averaged:
    """The weighted mean cycle. Each of `sounds` is aligned separately; with none, no cycle is shifted."""
    inside = [low < band_hz[1] and high > band_hz[0] for low, high in pairwise(EDGES_HZ)]
    steps = np.clip(np.rint(frame.times_s * STEPS.rate_hz).astype(int) + STEPS.lead, 0, STEPS.count - 1)
    trust = bands.weights[inside].min(axis=0)[:, steps]
    weights = trust / np.maximum(trust.sum(axis=0), np.float32(1e-6))

    padded = _padded(filtered, frame)
    starts = np.repeat(cycles.first_samples(beats_s, frame)[:, None] + frame.count + _MAX_LAG, 2, axis=1)
    noise = _noise_power(cycles.cut(padded, starts[:, 0], frame.count), weights)
    for part, span in enumerate(sounds):
        window = frame.part(span)
        starts[:, part] += _lags(padded, starts[:, part], window, weights[:, window].mean(axis=1), noise)

    split = frame.index((sounds[0].end_s + sounds[1].onset_s) / 2) if sounds else frame.count
    samples = _cut(padded, starts, split, frame)
    mean = MeanCycle(np.einsum("cs,cas->as", weights, samples).astype(float), frame)
    kept = Cycles(cast(Floats, samples), frame, beats_s, trust.mean(axis=1, dtype=float))
    return Averaged(kept, mean, starts, split, weights, float(np.sqrt(noise / bands.count)))


def _padded(axes: Singles, frame: Frame) -> Singles:
    margin = np.zeros((len(axes), frame.count + _MAX_LAG), np.float32)
    return np.hstack([margin, axes, margin, margin])


def _cut(padded: Singles, starts: Indices, split: int, frame: Frame) -> Singles:
    before = cycles.cut(padded, starts[:, 0], split)
    return np.concatenate([before, cycles.cut(padded, starts[:, 1] + split, frame.count - split)], axis=2)


def _noise_power(samples: Singles, weights: Singles) -> float:
    """The variance of the cycles about their mean: its lower tercile over the cycle."""
    mean = np.einsum("cs,cas->as", weights, samples)
    scatter = np.einsum("cs,cas,cas->s", weights, samples, samples) - np.sum(mean**2, axis=0)
    return max(float(np.sort(scatter)[len(scatter) // 3]), 0.0)


def _lags(padded: Singles, starts: Indices, window: slice, weights: Singles, noise: float) -> Indices:
    """Each cycle's maximum a posteriori lag against the mean of the other cycles.

    The Gaussian prior keeps a faint sound from being aligned on its noise, which would inflate it.
    """
    length = window.stop - window.start
    stretches = cycles.cut(padded, starts + window.start - _MAX_LAG, length + 2 * _MAX_LAG)
    shifted = sliding_window_view(stretches, length, axis=2)
    lags = np.arange(-_MAX_LAG, _MAX_LAG + 1)
    cost = _NOISE_CORRELATION * noise / len(padded) * (lags / (_USUAL_JITTER_S * RATE_HZ)) ** 2 / 2

    places = np.full(len(starts), _MAX_LAG)
    for _ in range(2):
        own = weights[:, None, None] * shifted[np.arange(len(starts)), :, places]
        matches = np.vecdot(shifted, (own.sum(axis=0) - own)[:, :, None]).sum(axis=1)
        places = (matches - cost).argmax(axis=1)
    return np.asarray(lags[places])
