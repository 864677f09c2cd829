"""The alert index: how far an animal's last day lies from its own baseline, in standard deviations.

After HeartLogic (Boehmer et al. 2017), of which it takes the idea and none of the figures. The index at any
hour depends only on that hour and earlier ones, so a recording that comes in order changes no earlier hour.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from beatfold.longitudinal.baseline import Baseline, clipped_mean, learn_baseline
from beatfold.longitudinal.calendar import HOURS_A_DAY
from beatfold.longitudinal.episodes import ENTER_THRESHOLD, LEAVE_THRESHOLD, Driver, Episode
from beatfold.longitudinal.watched import WATCHED
from beatfold.recording import Floats

# The baseline is the last two calm weeks: short enough to follow growth.
BASELINE_DAYS = 14

# It leaves out the days just gone, and those just before an alert, which may hold an illness's start.
GUARD_DAYS = 2

# A study lasts two weeks, so the first alerts cannot wait for more than this.
MIN_BASELINE_DAYS = 3
MIN_BASELINE_HOURS = 10

# Nothing older counts. A change that lasts this long becomes the animal's new normal.
MEMORY_DAYS = 45

# The index reads the last 24 hours, and on a sparse schedule reaches back for more values.
WANTED_VALUES = 6
MIN_VALUES = 3
WINDOW_DAYS = 3

# One marker alone must move further than several together: it may be the sensor, not the heart.
LONE_MARKER_WEIGHT = 0.65

# A smaller score than this is ordinary, and is not named as a driver.
MIN_DRIVER_SCORE = 1.5

# The band that is drawn about a baseline holds this many standard deviations of a daily value.
BAND_DEVIATIONS = 2.0

_WORSE = np.array([watched.worse for watched in WATCHED])
_EITHER_WAY = np.array([watched.either_way for watched in WATCHED])
_AGES_H = np.arange(WINDOW_DAYS * HOURS_A_DAY)


@dataclass(frozen=True, eq=False)
class Day:
    """A day as the index reads it, with what its last assessment left for the days after it."""

    day: date
    times: Floats  # POSIX time of each clock hour's last recording, or NaN
    levels: Mapping[str, NDArray[np.float32]]  # for each series: logarithms by hour and watched marker
    episodes: tuple[Episode, ...] = ()  # those that ended on this day, and one still open at its end
    basis: bytes = b""  # a digest of all that the assessment read

    @cached_property
    def digest(self) -> bytes:
        content = [self.day.isoformat().encode(), self.times.tobytes()]
        for series, levels in self.levels.items():
            content += [series.encode(), levels.tobytes()]
        return hashlib.sha256(b"\0".join(content)).digest()[:16]

    @cached_property
    def hours_with_values(self) -> dict[str, int]:
        return {series: int((levels == levels).any(axis=1).sum()) for series, levels in self.levels.items()}

    @property
    def open_episode(self) -> Episode | None:
        return self.episodes[-1] if self.episodes and self.episodes[-1].ended_at is None else None


@dataclass(frozen=True)
class Band:
    """A marker's usual daily value, and the range in which daily values ordinarily fall."""

    low: float
    usual: float
    high: float


@dataclass(frozen=True)
class Assessment:
    day: Day
    index: tuple[float | None, ...]  # for each clock hour; None without a recording or a baseline
    bands: Mapping[str, Mapping[str, Band]]  # by series and marker


def assess(days: Sequence[Day], first: date = date.min) -> Iterator[Assessment]:
    """Assess the days from `first` on, but for those whose `basis` shows that nothing has changed.

    `days` are one animal's, in order, and begin at least `MEMORY_DAYS` of them before `first` if it has any.
    """
    days = list(days)
    for position, day in enumerate(days):
        if day.day < first:
            continue

        before = days[max(0, position - MEMORY_DAYS) : position]
        carried = before[-1].open_episode if before else None
        past = [other for other in before if (day.day - other.day).days <= MEMORY_DAYS]
        window = [other for other in past[-WINDOW_DAYS:] if (day.day - other.day).days <= WINDOW_DAYS] + [day]
        chosen = {series: _baseline_days(past, day.day, series) for series in day.levels}

        groups = [b"".join(other.digest for other in group) for group in (window, *chosen.values())]
        basis = hashlib.sha256(b"|".join([*groups, repr(carried and carried.model_dump_json()).encode()]))
        if basis.digest() != day.basis:
            assessment = _assess_day(window, chosen, carried, basis.digest())
            days[position] = assessment.day
            yield assessment


def _baseline_days(past: Sequence[Day], today: date, series: str) -> list[Day]:
    """The days that stand for the animal's normal state; none while there are too few."""
    usable = [day for day in past if day.hours_with_values.get(series)]
    disturbed = {day.day.toordinal() - back for day in past if day.episodes for back in range(GUARD_DAYS + 1)}
    disturbed.update(range(today.toordinal() - GUARD_DAYS, today.toordinal()))

    calm = [day for day in usable if day.day.toordinal() not in disturbed][-BASELINE_DAYS:]
    if _are_enough(calm, series):
        return calm

    # Early in a series there is nothing to spare: its first days out of alert must do.
    quiet = [day for day in usable if not day.episodes]
    for count in range(MIN_BASELINE_DAYS, len(quiet) + 1):
        if _are_enough(quiet[:count], series):
            return quiet[:count]

    latest = usable[-BASELINE_DAYS:]
    return latest if _are_enough(latest, series) else []


def _are_enough(days: Sequence[Day], series: str) -> bool:
    hours = sum(day.hours_with_values[series] for day in days)
    return len(days) >= MIN_BASELINE_DAYS and hours >= MIN_BASELINE_HOURS


@dataclass(frozen=True)
class _Change:
    """One series' change from its baseline. Rows are the day's hours that have a recording."""

    baseline: Baseline
    shift: Floats  # by hour and marker, as a logarithm
    scores: Floats  # the same in standard deviations, positive for the worse
    index: list[float]  # NaN where no marker has enough values

    def drivers(self, row: int) -> tuple[Driver, ...]:
        scores = np.where(_EITHER_WAY, np.abs(self.scores[row]), self.scores[row])
        return tuple(
            Driver(
                marker=WATCHED[column].name,
                baseline=_figures(math.exp(self.baseline.level[column])),
                value=_figures(math.exp(self.baseline.level[column] + self.shift[row, column])),
                change_pct=round(100 * math.expm1(self.shift[row, column]), 1),
                score=round(float(scores[column]), 1),
            )
            for column in np.argsort(-scores, kind="stable")
            if scores[column] >= MIN_DRIVER_SCORE
        )


def _assess_day(
    window: Sequence[Day], chosen: Mapping[str, Sequence[Day]], episode: Episode | None, basis: bytes
) -> Assessment:
    day = window[-1]
    hours = np.argsort(day.times, kind="stable")[: np.count_nonzero(~np.isnan(day.times))]

    changes, bands = [], {}
    for series, days in chosen.items():
        if days:
            levels = np.array([other.levels[series] for other in days], np.float64).transpose(2, 0, 1)
            baseline = learn_baseline(np.ascontiguousarray(levels))
            changes.append(_change(window, series, baseline, hours))
            bands[series] = _bands(baseline, np.count_nonzero(~np.isnan(levels), axis=(1, 2)) / len(days))

    index: list[float | None] = [None] * HOURS_A_DAY
    ended = []
    for row, hour in enumerate(hours.tolist()):
        # Values of different series cannot be compared, but their distances from their own baselines can.
        measured = [change for change in changes if not math.isnan(change.index[row])]
        if not measured:
            continue
        change = max(measured, key=lambda change: change.index[row])
        value = index[hour] = round(change.index[row], 2)

        at = datetime.fromtimestamp(day.times[hour], UTC)
        if value >= ENTER_THRESHOLD and (episode is None or value > episode.peak_index):
            started_at = episode.started_at if episode else at
            drivers = change.drivers(row)
            episode = Episode(
                started_at=started_at, ended_at=None, peak_at=at, peak_index=value, drivers=drivers
            )
        elif episode and value < LEAVE_THRESHOLD:
            ended.append(episode.model_copy(update={"ended_at": at}))
            episode = None

    episodes = (*ended, episode) if episode else tuple(ended)
    return Assessment(replace(day, episodes=episodes, basis=basis), tuple(index), bands)


def _change(window: Sequence[Day], series: str, baseline: Baseline, hours: NDArray[np.intp]) -> _Change:
    recent = np.full((len(WATCHED), WINDOW_DAYS + 1, HOURS_A_DAY), np.nan)
    for day in window:
        if series in day.levels:
            recent[:, WINDOW_DAYS - (window[-1].day - day.day).days] = day.levels[series].T
    recent -= (baseline.level[:, None] + baseline.rhythm)[:, None, :]

    # By marker, hour and age.
    values = recent.reshape(len(WATCHED), -1)[:, len(_AGES_H) + hours[:, None] - _AGES_H]
    surplus = np.cumsum(~np.isnan(values), axis=-1) > WANTED_VALUES
    values[surplus & (_AGES_H >= HOURS_A_DAY)] = np.nan

    mean, count = clipped_mean(values, baseline.hourly_spread[:, None])
    shift = np.where(count >= MIN_VALUES, mean, np.nan).T
    scores = _WORSE * shift / baseline.spread_of_mean(count.T)

    # In the signed sum a lively day cancels out: the heart rate is up, but so are S1 and activity.
    measured = np.count_nonzero(~np.isnan(scores), axis=1)
    together = np.nansum(scores, axis=1) / np.sqrt(np.maximum(measured, 1))
    alone = np.fmax.reduce(np.where(_EITHER_WAY, np.abs(scores), scores), axis=1)
    index = np.maximum(np.maximum(together, LONE_MARKER_WEIGHT * alone), 0)
    return _Change(baseline, shift, scores, index.tolist())


def _bands(baseline: Baseline, values_a_day: Floats) -> dict[str, Band]:
    width = BAND_DEVIATIONS * baseline.spread_of_mean(values_a_day)
    edges = np.exp([baseline.level - width, baseline.level, baseline.level + width]).T.tolist()
    return {
        watched.name: Band(*map(_figures, edge))
        for watched, edge in zip(WATCHED, edges, strict=True)
        if all(map(math.isfinite, edge))
    }


def _figures(value: float) -> float:
    return float(f"{value:.4g}")
