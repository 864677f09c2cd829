"""How far an animal's last day lies from its baseline, marker by marker and as one number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatfold.longitudinal.alerts.decompensation.baseline import Baseline, clipped_mean
from beatfold.longitudinal.alerts.decompensation.watched import WATCHED
from beatfold.longitudinal.alerts.episodes import Driver
from beatfold.longitudinal.calendar import HOURS_A_DAY
from beatfold.recording import Floats

# The index reads the last 24 hours, and on a sparse schedule reaches back for more values.
WANTED_VALUES = 6
MIN_VALUES = 3
WINDOW_DAYS = 3

# index = max(sum(z) / sqrt(n), 0.65 * max(z), 0), so that one marker alone can raise an alert. It must
# move further than several together, since the cause may be the sensor. Chosen on simulated cohorts.
LONE_MARKER_WEIGHT = 0.65

# A marker that improves counts as this many standard deviations at most. A larger gain is a change of
# another kind, such as the RMSSD of an irregular rhythm, and must not hide the others.
MAX_CREDIT = 2.0

# A smaller z-score is not named as a driver: a well animal reaches it on one day in fifteen.
MIN_DRIVER_SCORE = 1.5

# The band that is drawn about a baseline holds this many standard deviations of a daily value.
BAND_DEVIATIONS = 2.0

_WORSE = np.array([watched.worse for watched in WATCHED])
_EITHER_WAY = np.array([watched.either_way for watched in WATCHED])
_AGES_H = np.arange(WINDOW_DAYS * HOURS_A_DAY)


@dataclass(frozen=True)
class Band:
    """A marker's usual daily value, and the range in which daily values ordinarily fall."""

    low: float
    usual: float
    high: float


class DayLevel(NamedTuple):
    """A marker's median on one day, and the range that was usual for it then."""

    day: date
    median: float
    band: Band | None


@dataclass(frozen=True)
class Change:
    """The change from its baseline. Rows are the day's hours that have a recording."""

    baseline: Baseline
    shift: Floats  # by hour and marker, as a logarithm
    scores: Floats  # the same in standard deviations, positive for the worse
    index: list[float]  # NaN where no marker has enough values

    def drivers(self, row: int, gains: Floats) -> tuple[Driver, ...]:
        """Their values are in the units of the series that has these logarithms of gains."""
        level = self.baseline.level + gains
        scores = np.where(_EITHER_WAY, np.abs(self.scores[row]), self.scores[row])
        return tuple(
            Driver(
                marker=WATCHED[column].name,
                baseline=_figures(math.exp(level[column])),
                value=_figures(math.exp(level[column] + self.shift[row, column])),
                change_pct=round(100 * math.expm1(self.shift[row, column]), 1),
                score=round(float(scores[column]), 1),
            )
            for column in np.argsort(-scores, kind="stable")
            if scores[column] >= MIN_DRIVER_SCORE
        )

    def sees(self, row: int, drivers: Sequence[Driver]) -> bool:
        """Whether most of what raised an alert is still measured. A marker that is lost has not recovered."""
        scores = dict(zip((watched.name for watched in WATCHED), self.scores[row].tolist(), strict=True))
        lost = sum(driver.score for driver in drivers if math.isnan(scores.get(driver.marker, 0)))
        return 2 * lost <= sum(driver.score for driver in drivers)


def measure_change(recent: Floats, baseline: Baseline, hours: NDArray[np.intp]) -> Change:
    """At these hours of the last day in `recent`, which has logarithms by marker, day and hour."""
    recent = recent - (baseline.level[:, None] + baseline.rhythm)[:, None, :]

    # By marker, hour and age.
    values = recent.reshape(len(WATCHED), -1)[:, len(_AGES_H) + hours[:, None] - _AGES_H]
    surplus = np.cumsum(~np.isnan(values), axis=-1) > WANTED_VALUES
    values[surplus & (_AGES_H >= HOURS_A_DAY)] = np.nan

    mean, count = clipped_mean(values, baseline.hourly_spread[:, None])
    shift = np.where(count >= MIN_VALUES, mean, np.nan).T
    scores = _WORSE * shift / baseline.spread_of_mean(count.T)

    # In the signed sum a lively day cancels out: the heart rate is up, but so are S1 and activity.
    # Markers that usually move together, as heart rate and RMSSD do, are less evidence than their number.
    signs = np.where(np.isnan(scores), 0, _WORSE)
    variance = np.maximum(
        np.sum(signs @ baseline.correlation * signs, axis=1), np.count_nonzero(signs, axis=1)
    )
    together = np.nansum(np.maximum(scores, -MAX_CREDIT), axis=1) / np.sqrt(np.maximum(variance, 1))
    alone = np.fmax.reduce(np.where(_EITHER_WAY, np.abs(scores), scores), axis=1)
    index = np.maximum(np.maximum(together, LONE_MARKER_WEIGHT * alone), 0)
    return Change(baseline, shift, scores, index.tolist())


def bands_of(baseline: Baseline, gains: Floats) -> dict[str, Band]:
    """In the units of the series that has these logarithms of gains."""
    level = baseline.level + gains
    width = BAND_DEVIATIONS * baseline.spread_of_mean(baseline.values_a_day)
    edges = np.exp([level - width, level, level + width]).T.tolist()
    return {
        watched.name: Band(*map(_figures, edge))
        for watched, edge in zip(WATCHED, edges, strict=True)
        if all(map(math.isfinite, edge))
    }


def _figures(value: float) -> float:
    return float(f"{value:.4g}")
