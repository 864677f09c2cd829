"""Building the figure of an animal's trends from its stored values."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from beatfold.analysis.core.markers import MARKERS
from beatfold.longitudinal.alerts.kinds import Severity
from beatfold.longitudinal.calendar import DAY
from beatfold.plots.readings import unit_of
from beatfold.plots.theme import Figure
from beatfold.plots.trends import DayRange, Happenings, Recordings, Trend, trend_figure
from beatfold.store.alerts.records import Alert
from beatfold.store.registry.events import Event
from beatfold.store.views.daily_trends import DailyTrends
from beatfold.store.views.trends import Points
from ingest_api.pages.period import Period

RECORDING_LINK = "/recordings/"

_MAX_HOURLY_DAYS = 45  # a longer period shows each day's highest index
_WEEK_DAYS = 7
_MAX_EVENTS = 20
_MAX_LABEL_LENGTH = 20


@dataclass(frozen=True)
class AnimalTrends:
    """Without `points` it has the daily medians alone."""

    period: Period
    days: DailyTrends
    points: Points | None

    @property
    def series(self) -> list[str]:
        """The latest first. A rejected recording often has no unit, and that makes no second series."""
        if self.days.series or not self.points:
            return self.days.series
        return list(self.points.series[-1:])

    def has(self, marker: str) -> bool:
        if self.points:
            return any(value is not None for value in self.points.values[marker])
        return marker in self.days.levels

    def figure(
        self, markers: Sequence[str], alerts: Sequence[Alert], events: Sequence[Event], chosen: str
    ) -> Figure | None:
        """None if nothing was measured. The `chosen` marker stays on the page that a day leads to."""
        period = self.period
        trends = [self._trend(marker) for marker in markers if self.has(marker)]
        if not trends:
            return None

        spans = (
            (alert.started_at, alert.ended_at or max(datetime.now(UTC), alert.peak_at))
            for alert in alerts
            if alert.severity is not Severity.EQUIPMENT
        )
        within = [event for event in events if period.start <= event.at < period.end][-_MAX_EVENTS:]
        happenings = Happenings(
            index=self._index(),
            alerts=[(period.clock(start), period.clock(end)) for start, end in spans],
            events=[(period.clock(event.at), event.kind[:_MAX_LABEL_LENGTH]) for event in within],
        )

        closer = _WEEK_DAYS if period.day_count > _WEEK_DAYS else 1
        span = DayRange(period.first, period.last, self.series, f"?marker={chosen}&days={closer}&until=")
        return trend_figure(trends, span, self._recordings(), happenings)

    def _trend(self, marker: str) -> Trend:
        units = dict.fromkeys(unit_of(marker, unit) for unit in self._amplitude_units())
        values = np.array(self.points.values[marker] if self.points else (), float)
        levels = self.days.levels.get(marker, {})
        return Trend(MARKERS[marker].title, " or ".join(filter(None, units)), values, levels)

    def _amplitude_units(self) -> Sequence[str | None]:
        """One for each of `series`."""
        if self.days.series or not self.points:
            return [self.days.amplitude_units.get(name) for name in self.days.series]
        return self.points.amplitude_units[-1:]

    def _recordings(self) -> Recordings | None:
        if (points := self.points) is None:
            return None
        times = [self.period.clock(datetime.fromtimestamp(time_s, UTC)) for time_s in points.times_s]
        accepted = np.array([reason is None for reason in points.reasons])
        return Recordings(points.recording_ids, times, np.array(points.series), accepted, RECORDING_LINK)

    def _index(self) -> list[tuple[str, float | None]]:
        index: list[tuple[str, float | None]] = []
        before = None
        for day, values in self.days.hourly_index.items():
            hours = [(hour, value) for hour, value in enumerate(values) if value is not None]
            if not hours:
                continue
            if before and day - before > DAY:
                index.append((str(day), None))
            if self.period.day_count > _MAX_HOURLY_DAYS:
                hours = [(12, max(value for _, value in hours))]

            index += [(f"{day} {hour:02}:00", value) for hour, value in hours]
            before = day
        return index
