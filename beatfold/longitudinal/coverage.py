"""Which recordings an animal should have, going by its implants' assignments and schedules."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

from beatfold.longitudinal.calendar import HOUR


@dataclass(frozen=True)
class Duty:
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


def duties_of(start: datetime, end: datetime, schedules: Sequence[tuple[datetime, timedelta]]) -> list[Duty]:
    """One assignment, cut where its interval changed. `schedules` has each interval's start, in order."""
    duties: list[Duty] = []
    untils = [since for since, _ in schedules[1:]] + [end]
    for (since, interval), until in zip(schedules, untils, strict=True):
        first, last = max(start, since), min(end, until)
        if first < last:
            if duties and duties[-1].interval == interval:
                first = duties.pop().start
            duties.append(Duty(first, last, interval))
    return duties


def expected_recordings(duties: Iterable[Duty], start: datetime, end: datetime) -> int | None:
    """How many recordings fall due from `start` up to `end`. None if no implant was on duty.

    One is due each time an interval has run in full, since an implant's phase is its own. Counts of
    adjacent spans add up, whether or not the interval divides a day.
    """
    counts = [
        (min(end, duty.end) - duty.start) // duty.interval
        - (max(start, duty.start) - duty.start) // duty.interval
        for duty in duties
        if duty.start < end and start < duty.end
    ]
    return sum(counts) if counts else None


def missed_times(
    duty: Duty, received: Sequence[datetime], start: datetime, end: datetime
) -> Iterator[datetime]:
    """When recordings were due and none came, at most one an hour. `received` is in order.

    Each is reckoned from the recording before it, so an implant that drifts or restarts misses nothing.
    """
    first, last = max(start, duty.start), min(end, duty.end)
    step = max(duty.interval, HOUR)
    slack = step / 2

    due = first + slack
    for at in [*received[bisect_left(received, first) : bisect_left(received, last)], last]:
        while due + slack <= at:
            yield due
            due += step
        due = at + step
