"""From what the store holds of an animal to the figure of its trends."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from beatfold.analysis.markers import MARKERS
from beatfold.longitudinal.calendar import DAY
from beatfold.longitudinal.rows import unit_in
from beatfold.plots.readings import unit_of
from beatfold.plots.theme import Figure
from beatfold.plots.trends import Day, Happenings, Recordings, Trend, trend_figure
from beatfold.store.alerts import Alert
from beatfold.store.events import Event
from beatfold.store.trends import DailyValues, Points, SeriesDay
from ingest_api.pages.period import Period

RECORDING_LINK = "/recordings/"

_MAX_HOURLY_DAYS = 45  # a longer period shows each day's highest index
_MAX_EVENTS = 20
_MAX_LABEL_LENGTH = 20


def trends_of(
    period: Period,
    points: Points,
    days: Sequence[DailyValues],
    alerts: Sequence[Alert],
    events: Sequence[Event],
) -> Figure | None:
    """None if nothing was measured."""
    in_series = {
        name: np.fromiter(map(name.__eq__, points.series), bool)
        for name in dict.fromkeys(reversed(points.series))
    }
    columns = {name: np.array(values, float) for name, values in points.values.items()}
    trends = [
        Trend(MARKERS[name].title, _unit(name, list(in_series)), values, _days(name, days))
        for name, values in columns.items()
        if not np.isnan(values).all()
    ]
    if not trends:
        return None

    times = [datetime.fromtimestamp(time_s, period.zone).isoformat()[:19] for time_s in points.times_s]
    accepted = np.array([reason is None for reason in points.reasons])
    recordings = Recordings(points.recording_ids, times, accepted, in_series, RECORDING_LINK)

    spans = ((alert.started_at, alert.ended_at or max(datetime.now(UTC), alert.peak_at)) for alert in alerts)
    happenings = Happenings(
        index=_index(days, hourly=period.day_count <= _MAX_HOURLY_DAYS),
        alerts=[(period.clock(start), period.clock(end)) for start, end in spans],
        events=[(period.clock(event.at), event.kind[:_MAX_LABEL_LENGTH]) for event in events[-_MAX_EVENTS:]],
    )
    return trend_figure(trends, recordings, happenings, period.first, period.last)


def _unit(marker: str, series: Sequence[str]) -> str:
    return " or ".join(filter(None, dict.fromkeys(unit_of(marker, unit_in(name)) for name in series)))


def _days(marker: str, days: Sequence[DailyValues]) -> dict[str, list[Day]]:
    by_series = defaultdict(list)
    for day in days:
        parts: list[DailyValues | SeriesDay] = [day, *day.other_series]
        for part in parts:
            if part.series and (median := getattr(part.markers, marker)) is not None:
                by_series[part.series].append(Day(day.day, median, part.baseline.get(marker)))
    return by_series


def _index(days: Sequence[DailyValues], *, hourly: bool) -> list[tuple[str, float | None]]:
    assessed = [day for day in days if day.alert_index is not None]
    index: list[tuple[str, float | None]] = []
    for before, day in zip([None, *assessed], assessed, strict=False):
        if before and day.day - before.day > DAY:
            index.append((str(day.day), None))
        hours = enumerate(day.hourly_index) if hourly else [(12, day.alert_index)]
        index += [(f"{day.day} {hour:02}:00", value) for hour, value in hours if value is not None]
    return index
