"""Comparing a study's groups. The unit is the animal: its recordings are not independent of each other."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Self

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Spread:
    """A mean and its sample standard deviation, which is null for a single value."""

    count: int
    mean: float
    sd: float | None

    @classmethod
    def of(cls, values: Sequence[float]) -> Self:
        return cls(len(values), fmean(values), stdev(values) if len(values) > 1 else None)

    @classmethod
    def pooled(cls, parts: Iterable[Self]) -> Self:
        """What `of` would give for all the parts' values together."""
        parts = list(parts)
        count = sum(part.count for part in parts)
        mean = sum(part.count * part.mean for part in parts) / count
        squares = sum(
            (part.count - 1) * (part.sd or 0) ** 2 + part.count * (part.mean - mean) ** 2 for part in parts
        )
        return cls(count, mean, math.sqrt(squares / (count - 1)) if count > 1 else None)


@dataclass(frozen=True)
class TTest:
    low: float
    high: float
    p_value: float


def welch_test(one: Spread, reference: Spread) -> TTest | None:
    """For the difference of two means with unequal variances. None where the data give no variance."""
    if one.sd is None or reference.sd is None or one.sd == reference.sd == 0:
        return None

    variance, reference_variance = one.sd**2 / one.count, reference.sd**2 / reference.count
    share = variance / (variance + reference_variance)
    freedom = 1 / (share**2 / (one.count - 1) + (1 - share) ** 2 / (reference.count - 1))

    return t_test(one.mean - reference.mean, math.sqrt(variance + reference_variance), freedom)


def one_sample_test(values: Spread) -> TTest | None:
    """For a mean against zero. On each animal's difference between two arms, it is the paired test."""
    return t_test(values.mean, (values.sd or 0) / math.sqrt(values.count), values.count - 1)


def t_test(estimate: float, standard_error: float, freedom: float) -> TTest | None:
    """The estimate's confidence interval, and its two-sided p-value against zero."""
    from scipy.special import stdtr, stdtrit  # workers and most requests never need it

    if not standard_error:
        return None
    margin = standard_error * float(stdtrit(freedom, (1 + CONFIDENCE) / 2))
    p_value = 2 * float(stdtr(freedom, -abs(estimate) / standard_error))
    return TTest(estimate - margin, estimate + margin, p_value)


def holm(p_values: Sequence[float]) -> list[float]:
    """Each p-value, adjusted for there being so many of them."""
    adjusted, highest = list(p_values), 0.0
    for rank, place in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        highest = max(highest, min(1.0, (len(p_values) - rank) * p_values[place]))
        adjusted[place] = highest
    return adjusted
