"""From a force sensor's readings to newtons, by weights laid on it."""

import statistics
from collections.abc import Sequence

_NEWTONS_PER_GRAM = 0.00980665  # standard gravity
_SMALLEST, _LARGEST = 1e-12, 1e12  # beyond these, the regression's squares lose their precision
_LEAST_CORRELATION = 0.95  # a sensor that is further from a line than this was misread, or is broken


def newtons_per_reading(points: Sequence[tuple[float, float]]) -> float:
    """The slope of a regression through (grams, reading) pairs. Raises ValueError if there is none."""
    grams, readings = [point[0] for point in points], [point[1] for point in points]
    if len(set(grams)) < 2 or len(set(readings)) < 2:
        raise ValueError("expected at least two different weights with different readings")

    if not all(value == 0 or _SMALLEST < abs(value) < _LARGEST for value in grams + readings):
        raise ValueError(f"expected weights and readings of 0, or from {_SMALLEST:g} to {_LARGEST:g} in size")

    correlation = statistics.correlation(grams, readings)
    if not abs(correlation) >= _LEAST_CORRELATION:
        raise ValueError(
            f"the readings follow the weights with r = {correlation:.2f}; expected a straight line"
        )
    return _NEWTONS_PER_GRAM / statistics.linear_regression(grams, readings).slope
