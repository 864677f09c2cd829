"""A study's days, which last 23 or 25 hours when its clocks change, and what each should bring."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

DAY = timedelta(days=1)
HOUR = timedelta(hours=1)
HOURS_A_DAY = 24


def day_start(day: date, zone: ZoneInfo) -> datetime:
    """The day's first instant, in UTC, also where clocks skip or repeat midnight."""
    return datetime.combine(day, time(), zone).astimezone(UTC)


def day_of(at: datetime, zone: ZoneInfo) -> date:
    """The day whose start is the last one at or before `at`."""
    day = at.astimezone(zone).date()
    # Clocks that go back just after midnight show yesterday's date once more.
    return day + DAY if at >= day_start(day + DAY, zone) else day


@dataclass(frozen=True)
class Duty:
    """A span of time in which one implant was in the animal, on one schedule."""

    start: datetime
    end: datetime
    interval: timedelta


def expected_recordings(duties: Iterable[Duty], start: datetime, end: datetime) -> int:
    """How many recordings fall due from `start` up to `end`.

    One is due each time an interval has run in full, since an implant's phase is its own. Counts of
    adjacent spans add up, whether or not the interval divides a day.
    """
    expected = 0
    for duty in duties:
        first, last = max(start, duty.start), min(end, duty.end)
        if first < last:
            expected += _intervals_run(duty, last) - _intervals_run(duty, first)
    return expected


def _intervals_run(duty: Duty, until: datetime) -> int:
    return math.floor((until - duty.start) / duty.interval)
