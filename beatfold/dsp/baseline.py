"""Removing baseline wander."""

import numpy as np

from beatfold.recording import Floats

_BASELINE_POINTS = 41  # block means within one span of the regression


def remove_baseline(values: Floats, rate_hz: float, span_s: float = 1.0) -> Floats:
    """Subtract a locally weighted linear regression over `span_s`, after Šarlija et al. (2017).

    The regression has tricube weights, and runs on block means. On their even grid its sums are
    convolutions, at the edges too.
    """
    if values.ndim > 1:
        return np.array([remove_baseline(row, rate_hz, span_s) for row in values])

    block = max(1, round(span_s * rate_hz / _BASELINE_POINTS))
    count = len(values) // block
    if count < 3:
        return values - values.mean() if len(values) else values
    means = values[: count * block].reshape(count, block).mean(axis=1)

    reach = max(2, round(span_s * rate_hz / block / 2))
    offset = np.arange(-reach, reach + 1.0)
    weight = (1 - np.abs(offset / (reach + 1)) ** 3) ** 3

    def local_sum(series: Floats, power: int) -> Floats:
        return np.correlate(series, weight * offset**power, "full")[reach:-reach]

    s0, s1, s2 = (local_sum(np.ones(count), power) for power in range(3))
    fit = (s2 * local_sum(means, 0) - s1 * local_sum(means, 1)) / (s0 * s2 - s1**2)

    # One more point at each end carries the line on to the first and last samples.
    centres = np.arange(-1, count + 2) * block + (block - 1) / 2
    line = np.concatenate([[2 * fit[0] - fit[1]], fit, fit[-1] + (fit[-1] - fit[-2]) * np.array([1, 2])])
    return np.asarray(values - np.interp(np.arange(len(values)), centres, line))
