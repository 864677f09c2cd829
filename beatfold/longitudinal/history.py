"""An animal's whole history, computed from its rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from uuid import UUID
from zoneinfo import ZoneInfo

from beatfold.analysis.core.result import Stage
from beatfold.longitudinal.alerts.decompensation.index import Assessment, Day, assess
from beatfold.longitudinal.alerts.episodes import Episode
from beatfold.longitudinal.calendar import day_of, day_start
from beatfold.longitudinal.daily import SeriesValues, count_by_series, daily_values, hourly_values, sample
from beatfold.longitudinal.outliers import find_outliers
from beatfold.longitudinal.rows import Row

# Raised by any change to the method. An animal's tables are then rebuilt at its next recording.
HISTORY_VERSION = 1


@dataclass(frozen=True)
class History:
    outliers: Mapping[UUID, str]
    daily: Mapping[date, Sequence[SeriesValues]]
    assessments: Sequence[Assessment]

    @property
    def episodes(self) -> list[Episode]:
        return episodes_of(assessment.day for assessment in self.assessments)


def follow(rows: Iterable[Row], zone: ZoneInfo) -> History:
    """Outliers, daily values and alerts of one animal. The order of `rows` makes no difference."""
    ordered = sorted(rows, key=lambda row: row.order)

    outliers = find_outliers(ordered)
    judged = (with_verdict(row, row.recording_id in outliers) for row in ordered)

    daily, days = {}, []
    for day, group in groupby(judged, key=lambda row: day_of(row.recorded_at, zone)):
        members = list(group)
        chosen = sample(members, day_start(day, zone))
        daily[day] = daily_values(chosen, count_by_series(members))
        days.append(hourly_values(day, chosen, zone))

    return History(outliers, daily, list(assess(days)))


def with_verdict(row: Row, is_outlier: bool) -> Row:
    """The row after quality stage 3."""
    stage = Stage.HISTORY if is_outlier else None
    return replace(row, stage=stage) if row.passed and row.stage is not stage else row


def episodes_of(days: Iterable[Day]) -> list[Episode]:
    """Each episode as the last of these days knew it."""
    return list({episode.started_at: episode for day in days for episode in day.episodes}.values())
