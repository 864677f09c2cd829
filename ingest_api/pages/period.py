"""The days that an animal's page shows."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field

from beatfold.longitudinal.calendar import DAY, day_of, day_start
from beatfold.recording import EARLIEST_TIME, LATEST_TIME
from beatfold.store.views.coverage import AnimalSchedule

LENGTHS = {7: "Week", 30: "Month", 90: "3 months", 365: "Year"}

# A form sends a date that was left empty as empty text.
DayInQuery = Annotated[
    Annotated[date, Field(ge=EARLIEST_TIME.date(), le=LATEST_TIME.date())] | None,
    BeforeValidator(lambda text: text or None),
]


@dataclass(frozen=True)
class Period:
    """`earlier` and `later` are the last days of the periods beside it, where there is something to see."""

    first: date
    last: date
    zone: ZoneInfo
    earlier: date | None
    later: date | None

    @classmethod
    def of(
        cls, schedule: AnimalSchedule, last_recorded_at: datetime | None, days: int, until: date | None
    ) -> Self:
        """By default it ends today, or with the last recording if it would otherwise hold none."""
        today = day_of(datetime.now(UTC), schedule.zone)
        newest = day_of(last_recorded_at, schedule.zone) if last_recorded_at else today
        oldest = day_of(schedule.known_since, schedule.zone)
        latest = max(today, newest)

        last = until or (latest if (latest - newest).days < days else newest)
        first = min(max(last - (days - 1) * DAY, oldest), last)
        earlier = first - DAY if first > oldest else None
        return cls(
            first, last, schedule.zone, earlier, min(last + days * DAY, latest) if last < latest else None
        )

    @property
    def start(self) -> datetime:
        return day_start(self.first, self.zone)

    @property
    def end(self) -> datetime:
        return day_start(self.last + DAY, self.zone)

    @property
    def day_count(self) -> int:
        return (self.last - self.first).days + 1

    def clock(self, at: datetime) -> str:
        """As a figure takes a time."""
        return at.astimezone(self.zone).isoformat()[:19]
