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

from beatfold.longitudinal.alerts.decompensation.baseline import learn_baseline
from beatfold.longitudinal.alerts.decompensation.change import WINDOW_DAYS, Band, bands_of, measure_change
from beatfold.longitudinal.alerts.decompensation.watched import WATCHED
from beatfold.longitudinal.alerts.episodes import Episode
from beatfold.longitudinal.calendar import HOURS_A_DAY
from beatfold.recording import Floats

# Set on simulated cohorts. The wide gap keeps one illness from becoming several alerts.
ENTER_THRESHOLD = 3.5
LEAVE_THRESHOLD = 1.0

# The baseline is the last two calm weeks: short enough to follow growth.
BASELINE_DAYS = 14

# It leaves out the days just gone, and those just before an alert, which may hold an illness's start.
GUARD_DAYS = 2

# A study lasts two weeks, so the first alerts cannot wait for more than this.
MIN_BASELINE_DAYS = 3
MIN_BASELINE_HOURS = 10

# Older days are not read, which bounds the cost of a recording. A longer change becomes the baseline.
MEMORY_DAYS = 45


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

    @property
    def open_episode(self) -> Episode | None:
        return self.episodes[-1] if self.episodes and self.episodes[-1].ended_at is None else None


@dataclass(frozen=True)
class Assessment:
    day: Day
    index: tuple[float | None, ...]  # for each clock hour; None without a recording or a baseline
    bands: Mapping[str, Mapping[str, Band]]  # by series and marker


def assess(days: Sequence[Day], first: date = date.min) -> Iterator[Assessment]:
    """Assess the days from `first` on, but for those whose `basis` shows that nothing has changed.

    `days` are one animal's, in order. Those before `first` are its last `MEMORY_DAYS`, or else `suffices`.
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


def suffices(recent: Sequence[Day], day: Day) -> bool:
    """Whether the days just before `day` hold its whole baseline, so that older ones cannot matter to it."""
    return all(len(_calm_days(recent, day.day, series)) == BASELINE_DAYS for series in day.levels)


def _calm_days(past: Sequence[Day], today: date, series: str) -> list[Day]:
    disturbed = {day.day.toordinal() - back for day in past if day.episodes for back in range(GUARD_DAYS + 1)}
    disturbed.update(range(today.toordinal() - GUARD_DAYS, today.toordinal()))
    return [day for day in past if series in day.levels and day.day.toordinal() not in disturbed][
        -BASELINE_DAYS:
    ]


def _baseline_days(past: Sequence[Day], today: date, series: str) -> list[Day]:
    """The days that stand for the animal's normal state; none while there are too few."""
    calm = _calm_days(past, today, series)
    if _are_enough(calm, series):
        return calm

    # Early in a series there is nothing to spare: its first days out of alert must do.
    usable = [day for day in past if series in day.levels]
    quiet = [day for day in usable if not day.episodes]
    for count in range(MIN_BASELINE_DAYS, len(quiet) + 1):
        if _are_enough(quiet[:count], series):
            return quiet[:count]

    latest = usable[-BASELINE_DAYS:]
    return latest if _are_enough(latest, series) else []


def _are_enough(days: Sequence[Day], series: str) -> bool:
    if len(days) >= MIN_BASELINE_HOURS:  # each has at least one
        return True
    hours = sum(int(np.isfinite(day.levels[series]).any(axis=1).sum()) for day in days)
    return len(days) >= MIN_BASELINE_DAYS and hours >= MIN_BASELINE_HOURS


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
            changes.append(measure_change(_recent(window, series), baseline, hours))
            bands[series] = bands_of(baseline, np.count_nonzero(~np.isnan(levels), axis=(1, 2)) / len(days))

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


def _recent(window: Sequence[Day], series: str) -> Floats:
    recent = np.full((len(WATCHED), WINDOW_DAYS + 1, HOURS_A_DAY), np.nan)
    for day in window:
        if series in day.levels:
            recent[:, WINDOW_DAYS - (window[-1].day - day.day).days] = day.levels[series].T
    return recent
