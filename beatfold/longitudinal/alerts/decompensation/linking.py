"""Puts an animal's series on one scale, so that its baseline outlasts a new implant, setting or release.

Rates and intervals mean the same in every series. An amplitude depends on the sensor and the method, so a
new series gets a gain for it, by chain-linking: its first values are taken to equal the last values before
them. A change that happens during the swap is lost, and one from before or after it is kept.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from beatfold.longitudinal.alerts.decompensation.baseline import clipped_mean, learn_baseline, nan_median
from beatfold.longitudinal.alerts.decompensation.watched import WATCHED
from beatfold.longitudinal.calendar import HOURS_A_DAY
from beatfold.recording import Floats

# Each side of a link has so many hourly values, or on a sparse schedule so many days of them. More would
# make a gain more exact, and hide more of an illness that is under way.
LINK_VALUES = 12
LINK_DAYS = 3

# A link looks this many days with recordings back, which also gives it the daily rhythm.
REACH_DAYS = 14

# For each series, the logarithm of each watched marker's gain. None until it is linked.
Gains = Mapping[str, tuple[float | None, ...]]

_UNLINKED = tuple(0.0 if watched.is_portable else None for watched in WATCHED)


class Levels(Protocol):
    @property
    def levels(self) -> Mapping[str, NDArray[np.float32]]: ...

    @property
    def measured(self) -> Mapping[str, frozenset[int]]: ...


def aligned(day: Levels, gains: Gains) -> Floats:
    """The day's logarithms on the common scale, by marker and hour."""
    each: list[Floats] = [levels - log_gains(gains, series) for series, levels in day.levels.items()]
    if len(each) == 1:
        return each[0].T
    if not each:
        return np.full((len(WATCHED), HOURS_A_DAY), np.nan)
    return nan_median(np.array(each).T)[0]


def link(gains: Gains, before: Sequence[Levels], today: Levels) -> tuple[Gains, set[int]]:
    """The gains for `today`, and the markers whose scale starts afresh because nothing could be linked to.

    Only earlier days set a gain, so that a recording never changes the index of the hours before it.
    """
    days = [*before[-REACH_DAYS:], today]
    waiting = {
        (series, column)
        for day in days
        for series, columns in day.measured.items()
        for column in columns
        if gains.get(series, _UNLINKED)[column] is None
    }

    linked, restarted = dict(gains), set()
    for series, column in sorted(waiting):
        known = (linked.get(other, _UNLINKED)[column] for day in days for other in _with(day, column))
        if any(gain is not None for gain in known):
            gain = _gain(series, column, days[:-1], linked)
        else:
            gain = 0.0
            restarted.add(column)
            linked = {other: _put(own, column, None) for other, own in linked.items()}
        if gain is not None:
            linked[series] = _put(linked.get(series, _UNLINKED), column, gain)
    return linked, restarted


def log_gains(gains: Gains, series: str) -> Floats:
    """NaN where the series is not linked."""
    return np.array(gains.get(series, _UNLINKED), float)


def _gain(series: str, column: int, days: Sequence[Levels], gains: Gains) -> float | None:
    """None while either side has too few values."""
    own = np.full((len(days), HOURS_A_DAY), np.nan)
    for place, day in enumerate(days):
        if series in day.levels:
            own[place] = day.levels[series][:, column]
    days_with_own = np.flatnonzero(np.isfinite(own).any(axis=1))
    if np.isfinite(own).sum() < LINK_VALUES and len(days_with_own) < LINK_DAYS:
        return None

    others = np.array([aligned(day, gains) for day in days]).transpose(1, 0, 2)
    baseline = learn_baseline(np.ascontiguousarray(others))
    own, other = ((side - baseline.rhythm[column]).ravel() for side in (own, others[column]))

    # The first of its own values, and the other series' values that are nearest to them in time.
    own_hours, other_hours = np.flatnonzero(np.isfinite(own)), np.flatnonzero(np.isfinite(other))
    if not len(other_hours):
        return None
    own_hours = own_hours[:LINK_VALUES]
    nearest = other_hours[np.argsort(np.abs(other_hours - own_hours.mean()), kind="stable")[: len(own_hours)]]

    spread = baseline.hourly_spread[column : column + 1]
    own_level, other_level = (
        clipped_mean(side[None], spread)[0] for side in (own[own_hours], other[nearest])
    )
    return round(float(own_level[0] - other_level[0]), 4) + 0.0  # JSON has no negative zero


def _with(day: Levels, column: int) -> list[str]:
    return [series for series, columns in day.measured.items() if column in columns]


def _put(gains: tuple[float | None, ...], column: int, gain: float | None) -> tuple[float | None, ...]:
    return (*gains[:column], gain, *gains[column + 1 :])
