"""Which recordings an animal should have, going by its implants' assignments and schedules."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

from beatfold.longitudinal.calendar import HOUR


@dataclass(frozen=True)
class SchedulePeriod:
    """A span of time in which one implant was in the animal, on one schedule."""

    start: datetime
    end: datetime
    interval: timedelta


class HourState(StrEnum):
    """From the least to the best. An hour with several recordings shows the best of them."""

    MISSING = "missing"
    WAITING = "waiting"  # received, and not yet analysed
    REJECTED = "rejected"
    ACCEPTED = "accepted"


class Hour(NamedTuple):
    state: HourState
    recording_id: str | None = None
    reason: str | None = None


def periods_of(
    start: datetime, end: datetime, schedules: Sequence[tuple[datetime, timedelta]]
) -> list[SchedulePeriod]:
    """One assignment, cut where its interval changed. `schedules` has each interval's start, in order."""
    periods: list[SchedulePeriod] = []
    untils = [since for since, _ in schedules[1:]] + [end]
    for (since, interval), until in zip(schedules, untils, strict=True):
        first, last = max(start, since), min(end, until)
        if first < last:
            if periods and periods[-1].interval == interval:
                first = periods.pop().start
            periods.append(SchedulePeriod(first, last, interval))
    return periods


def expected_recordings(periods: Iterable[SchedulePeriod], start: datetime, end: datetime) -> int | None:
    """How many recordings fall due from `start` up to `end`. None if no implant was assigned.

    One is due each time an interval has run in full, since an implant's phase is its own. Counts of
    adjacent spans add up, whether or not the interval divides a day.
    """
    counts = [
        (min(end, period.end) - period.start) // period.interval
        - (max(start, period.start) - period.start) // period.interval
        for period in periods
        if period.start < end and start < period.end
    ]
    return sum(counts) if counts else None


def missed_times(
    period: SchedulePeriod, received: Sequence[datetime], start: datetime, end: datetime
) -> Iterator[datetime]:
    """When recordings were due and none came, at most one an hour. `received` is in order.

    Each is reckoned from the recording before it, so an implant that drifts or restarts misses nothing.
    """
    first, last = max(start, period.start), min(end, period.end)
    step = max(period.interval, HOUR)
    slack = step / 2

    due = first + slack
    for at in [*received[bisect_left(received, first) : bisect_left(received, last)], last]:
        while due + slack <= at:
            yield due
            due += step
        due = at + step
