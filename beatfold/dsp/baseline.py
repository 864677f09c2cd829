"""Removing baseline wander."""

from functools import lru_cache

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
    means = values[: count * block].reshape(count, block) @ np.full(block, 1 / block)

    reach = max(2, round(span_s * rate_hz / block / 2))
    level, slope = (
        factor * np.correlate(means, kernel, "full")[reach:-reach]
        for kernel, factor in _regression(count, reach)
    )
    fit = level - slope

    # More points at each end carry the line on to the first and last samples.
    line = np.concatenate([[2 * fit[0] - fit[1]], fit, fit[-1] + (fit[-1] - fit[-2]) * np.array([1, 2])])
    baseline = np.array([line[:-2], line[1:-1], line[2:]]).T @ _interpolation(block)
    return np.asarray(values - baseline.ravel()[: len(values)])


@lru_cache(maxsize=32)
def _regression(count: int, reach: int) -> tuple[tuple[Floats, Floats], ...]:
    """For the weighted sums of y and of x * y: the kernel, and its factor in the intercept at each point."""
    offset = np.arange(-reach, reach + 1.0)
    weight = (1 - np.abs(offset / (reach + 1)) ** 3) ** 3
    s0, s1, s2 = (
        np.correlate(np.ones(count), weight * offset**power, "full")[reach:-reach] for power in range(3)
    )
    determinant = s0 * s2 - s1**2
    return (weight, s2 / determinant), (weight * offset, s1 / determinant)


@lru_cache(maxsize=32)
def _interpolation(block: int) -> Floats:
    """The weights of the centres of the last, this and the next block, in each sample of this block."""
    place = (np.arange(block) - (block - 1) / 2) / block
    return np.asarray(np.maximum(1 - np.abs(place - np.array([[-1], [0], [1]])), 0))
