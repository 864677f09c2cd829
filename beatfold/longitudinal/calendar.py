"""A study's days, which last 23 or 25 hours when its clocks change."""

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
