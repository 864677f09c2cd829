"""Evenly spaced samples from frames that each carry one time stamp, as wearable sensors send them.

A sensor's nominal rate is off by percents and wanders, so only the stamps tell when a sample was taken.
The samples are interpolated onto an even grid at the measured mean rate. Lost frames become NaN.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatfold.recording import Floats

# A step between stamps is about k frames long when k - 1 were lost, so this lies between 1 and 2.
_GAP_FRAMES = 1.5
# A shorter step is a repeated frame.
_REPEAT_FRAMES = 0.5

# Stamps in whole milliseconds jitter, so they are averaged over this time to each side. Rates wander slower.
_SMOOTHING_S = 1.0

# Half the width of the Lanczos kernel, in samples. Linear interpolation would damp heart sounds at 200 Hz.
_LOBES = 8

# A grid point this close to a stretch's first or last sample, in samples, belongs to the stretch.
_EDGE_SAMPLES = 0.5


class StampedStream:
    """One sensor's frames. Times are in seconds on the sensor's own clock.

    Frame k holds the next `counts[k]` rows of `samples`, which has a column for each axis. Its stamp is the
    time of its first sample, or of its last with `stamps_last`. Without `nominal_rate_hz`, at least two
    stamps must differ.
    """

    def __init__(
        self,
        stamps_s: ArrayLike,
        counts: ArrayLike,
        samples: NDArray[np.float32],
        *,
        stamps_last: bool = False,
        nominal_rate_hz: float | None = None,
    ) -> None:
        stamps, sizes = np.asarray(stamps_s, np.float64), np.asarray(counts, np.int64)
        offsets = np.cumsum(sizes) - sizes
        order = np.argsort(stamps, kind="stable")
        stamps, sizes, offsets = stamps[order], sizes[order], offsets[order]

        periods_s = _periods_s(stamps, sizes, stamps_last)
        if nominal_rate_hz is None:
            # Lost frames only lengthen a step, so a low quantile is right even when most were lost.
            nominal_rate_hz = 1 / float(np.quantile(periods_s[periods_s > 0], 0.1))

        is_new = np.append(True, periods_s * nominal_rate_hz > _REPEAT_FRAMES)
        stamps, sizes, offsets = stamps[is_new], sizes[is_new], offsets[is_new]
        indices = np.cumsum(sizes) - sizes
        if not is_new.all() or (np.diff(order) != 1).any():
            samples = samples[np.repeat(offsets - indices, sizes) + np.arange(sizes.sum())]
        self._samples = samples

        periods_s = _periods_s(stamps, sizes, stamps_last)
        follows = periods_s * nominal_rate_hz < _GAP_FRAMES
        self.rate_hz = 1 / float(periods_s[follows].mean()) if follows.any() else nominal_rate_hz

        # A stretch is a series of frames with none lost between them.
        first_frames = np.flatnonzero(np.append(True, ~follows))
        last_frames = np.append(first_frames[1:], len(stamps)) - 1
        starts_s = stamps - (sizes - 1) / self.rate_hz if stamps_last else stamps
        reach = int(_SMOOTHING_S * self.rate_hz / sizes.mean())
        starts_s = _smooth(starts_s, indices / self.rate_hz, first_frames, last_frames, reach)

        self._firsts, self._lasts = indices[first_frames], (indices + sizes - 1)[last_frames]
        self._starts_s = starts_s[first_frames]
        self._ends_s = (starts_s + (sizes - 1) / self.rate_hz)[last_frames]
        self._knots_s = np.insert(starts_s, last_frames + 1, self._ends_s)
        self._knot_indices = np.insert(indices, last_frames + 1, self._lasts).astype(np.float64)

    @property
    def start_s(self) -> float:
        """The time of the first sample."""
        return float(self._starts_s[0])

    @property
    def end_s(self) -> float:
        """The time of the last sample."""
        return float(self._ends_s[-1])

    def resample(self, start_s: float, count: int) -> NDArray[np.float32]:
        """`count` rows at `rate_hz`, of which the first is at `start_s`."""
        times_s = start_s + np.arange(count) / self.rate_hz
        edge_s = _EDGE_SAMPLES / self.rate_hz
        stretch = np.maximum(np.searchsorted(self._starts_s, times_s + edge_s, "right") - 1, 0)
        inside_s = times_s.clip(self._starts_s[stretch], self._ends_s[stretch])

        positions = np.interp(inside_s, self._knots_s, self._knot_indices)
        before = np.floor(positions).astype(np.int64)
        total, total_weight = np.zeros((count, self._samples.shape[1])), np.zeros(count)
        for tap in range(1 - _LOBES, _LOBES + 1):
            distance = positions - (before + tap)
            weight = np.sinc(distance) * np.sinc(distance / _LOBES)
            rows = (before + tap).clip(self._firsts[stretch], self._lasts[stretch])
            total += weight[:, None] * self._samples[rows]
            total_weight += weight

        total /= total_weight[:, None]
        total[np.abs(times_s - inside_s) > edge_s] = np.nan
        return total.astype(np.float32)


def _periods_s(stamps_s: Floats, sizes: NDArray[np.int64], stamps_last: bool) -> Floats:
    """The time from each stamp to the next, divided by the samples that were received between them."""
    return np.diff(stamps_s) / (sizes[1:] if stamps_last else sizes[:-1])


def _smooth(
    times_s: Floats, even_s: Floats, firsts: NDArray[np.int64], lasts: NDArray[np.int64], reach: int
) -> Floats:
    """A moving average of how far the times lie from `even_s`. It narrows towards each stretch's ends."""
    frames = np.arange(len(times_s))
    lengths = lasts - firsts + 1
    half = np.minimum(frames - np.repeat(firsts, lengths), np.repeat(lasts, lengths) - frames).clip(0, reach)

    origins_s = np.repeat((times_s - even_s)[firsts], lengths)
    sums_s = np.append(0.0, np.cumsum(times_s - even_s - origins_s))
    means_s: Floats = (sums_s[frames + half + 1] - sums_s[frames - half]) / (2 * half + 1)
    return even_s + origins_s + means_s
