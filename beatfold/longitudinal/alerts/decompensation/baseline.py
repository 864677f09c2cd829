"""An animal's baseline: each marker's level, its daily rhythm, and its spreads between hours and days."""

import base64
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from beatfold.longitudinal.alerts.decompensation.watched import WATCHED
from beatfold.longitudinal.calendar import HOURS_A_DAY
from beatfold.recording import Floats

# The level is that of the last two calm weeks, which is short enough to follow growth. The spreads take
# four, since a spread from 14 days is often far too small by chance, and that makes false alerts.
LEVEL_DAYS = 14
SPREAD_DAYS = 28

# A marker with fewer hourly values has no baseline yet: their median would be too uncertain.
MIN_VALUES = 8

# An hour's usual value pools the hours this close to it, since a short baseline has few of each.
_POOLED_HOURS = np.arange(-2, 3)
_POOLS = (np.arange(HOURS_A_DAY)[:, None] + _POOLED_HOURS) % HOURS_A_DAY

# Shrinkage: the daily rhythm, the spread between days and the correlations are scaled by n / (n + prior),
# so that a short baseline does not fit its own noise. Chosen on simulated cohorts.
_RHYTHM_PRIOR_VALUES = 1
_SPREAD_PRIOR_DAYS = 3
_CORRELATION_PRIOR_DAYS = 10

# With one value a day, the spread between days cannot be told from that between hours. This share of it
# is then taken to last, and not to average out. Tuned on LifeSnaps, whose successive nights correlate by 0.3.
_LASTING_SHARE = 0.4

# Winsorising: values are clipped to this many hourly spreads from their median.
_CLIP_SPREADS = 2.0

_SD_PER_MAD = 1.4826  # for a normal distribution
_DAILY_FLOOR = np.array([watched.daily_spread for watched in WATCHED])
_HOURLY_FLOOR = np.array([watched.hourly_spread for watched in WATCHED])


@dataclass(frozen=True)
class Baseline:
    """Logarithms, with a row for each watched marker. `level` is NaN for one that has no baseline."""

    level: Floats
    rhythm: Floats  # what each hour of the day adds to the level
    hourly_spread: Floats
    daily_spread: Floats
    level_variance: Floats  # the variance of the estimated level
    values_a_day: Floats
    correlation: Floats  # of each pair of markers, from day to day

    def spread_of_mean(self, count: NDArray[Any]) -> Floats:
        """The standard deviation of a mean of `count` values, with markers on the last axis."""
        variance = self.daily_spread**2 + self.level_variance + self.hourly_spread**2 / np.maximum(count, 1)
        spread: Floats = np.sqrt(variance)
        return spread

    def without(self, columns: Collection[int]) -> Self:
        level = self.level.copy()
        level[list(columns)] = np.nan
        return replace(self, level=level)

    def pack(self) -> str:
        """Exactly, as text."""
        spreads = (self.hourly_spread, self.daily_spread, self.level_variance)
        table = np.column_stack([self.level, *spreads, self.values_a_day, self.rhythm, self.correlation])
        return base64.b64encode(table.astype("<f8").tobytes()).decode()

    @classmethod
    def unpack(cls, text: str) -> Self:
        table = np.frombuffer(base64.b64decode(text), "<f8").reshape(len(WATCHED), -1)
        singles, rhythm, correlation = np.split(table, [-HOURS_A_DAY - len(WATCHED), -len(WATCHED)], axis=1)
        level, hourly_spread, daily_spread, level_variance, values_a_day = singles.T
        return cls(level, rhythm, hourly_spread, daily_spread, level_variance, values_a_day, correlation)


def learn_baseline(levels: Floats) -> Baseline:
    """From logarithms by marker, day and hour, with NaN where there is none."""
    markers = len(levels)
    overall, count = nan_median(levels.reshape(markers, -1))

    pooled = levels[:, :, _POOLS].transpose(0, 2, 1, 3).reshape(markers, HOURS_A_DAY, -1)
    by_hour, pooled_count = nan_median(pooled)
    rhythm = np.nan_to_num(by_hour - overall[:, None]) * pooled_count / (pooled_count + _RHYTHM_PRIOR_VALUES)

    flat = levels - rhythm[:, None, :]
    values = flat.reshape(markers, -1)
    hourly_spread = np.fmax(_robust_spread(values), _HOURLY_FLOOR)
    level, level_count = clipped_mean(flat[:, -LEVEL_DAYS:].reshape(markers, -1), hourly_spread)

    # What is left of the spread between days, once the hourly noise in each day's mean is taken out.
    by_day, day_count = clipped_mean(flat, hourly_spread[:, None])
    days = np.count_nonzero(day_count, axis=1)
    noise = hourly_spread**2 * days / np.maximum(count, 1)
    between_days = (_robust_spread(by_day) ** 2 - noise) * days / (days + _SPREAD_PRIOR_DAYS)
    daily_variance = np.fmax(np.fmax(between_days, _LASTING_SHARE * noise), _DAILY_FLOOR**2)

    return Baseline(
        level=np.where(level_count >= MIN_VALUES, level, np.nan),
        rhythm=rhythm,
        hourly_spread=hourly_spread,
        daily_spread=np.sqrt(daily_variance),
        level_variance=(daily_variance + noise) / np.clip(days, 1, LEVEL_DAYS),
        values_a_day=count / levels.shape[1],
        correlation=_correlation(by_day, np.sqrt(daily_variance + noise)),
    )


def _correlation(by_day: Floats, spread: Floats) -> Floats:
    """From each marker's daily means, winsorised, and shrunk toward none like the spreads."""
    scores = (by_day - nan_median(by_day)[0][:, None]) / spread[:, None]
    scores = np.nan_to_num(np.clip(scores, -_CLIP_SPREADS, _CLIP_SPREADS))
    products = scores @ scores.T + _CORRELATION_PRIOR_DAYS * np.eye(len(scores))
    norms = np.sqrt(np.diag(products))
    correlation: Floats = products / np.outer(norms, norms)
    return correlation


def clipped_mean(values: Floats, spread: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The winsorised mean along the last axis, and the number of values."""
    middle, count = nan_median(values)
    limit = _CLIP_SPREADS * spread[..., None]
    offsets = np.minimum(np.maximum(values - middle[..., None], -limit), limit)
    return middle + offsets.sum(axis=-1, where=~np.isnan(offsets)) / np.maximum(count, 1), count


def nan_median(values: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The median along the last axis, and how many values it had. NumPy's own is ten times slower."""
    rows = np.sort(values, axis=-1).reshape(-1, values.shape[-1])
    count = (~np.isnan(rows)).sum(axis=-1)
    each = np.arange(len(rows))
    middle = (rows[each, (count - 1) // 2] + rows[each, count // 2]) / 2
    return middle.reshape(values.shape[:-1]), count.reshape(values.shape[:-1])


def _robust_spread(values: Floats) -> Floats:
    middle, _ = nan_median(values)
    return _SD_PER_MAD * nan_median(np.abs(values - middle[..., None]))[0]
