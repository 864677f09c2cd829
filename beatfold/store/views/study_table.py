"""A study as one tidy table, with a row for each recording or for each animal's day."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import islice
from typing import Any, Literal
from uuid import UUID
from zoneinfo import ZoneInfo

from pydantic import Field
from sqlalchemy import Connection, Row, select

from beatfold.analysis.core.findings import FindingKind
from beatfold.analysis.core.markers import Markers
from beatfold.analysis.core.result import Reason, Stage
from beatfold.longitudinal import daily, rows
from beatfold.longitudinal.calendar import DAY, day_of, day_start
from beatfold.longitudinal.responses.occasions import Occasion, Phase, occasion_of, phase_of
from beatfold.recording import EARLIEST_TIME, LATEST_TIME
from beatfold.store.db.fields import Stored
from beatfold.store.db.paging import Page, PageRequest, decode_cursor, encode_cursor, fetch_page
from beatfold.store.db.tables.core import animals, recordings
from beatfold.store.db.tables.history import history
from beatfold.store.history import verdicts
from beatfold.store.registry import events
from beatfold.store.registry.studies import Study


@dataclass(frozen=True, kw_only=True)
class TableFilter:
    """`event` is the kind of event that rows are timed from, and `occurrence` picks one of each animal's."""

    animal: str | None = None
    group: str | None = None
    start: datetime | None = None
    end: datetime | None = None
    event: str | None = None
    occurrence: int | None = None


class _OfAnimal(Stored):
    animal: str = Field(examples=["Pig 7"])
    group: str | None = Field(examples=["control"])


class _OfOccasion(Stored):
    event_number: int | None = Field(description="Which of the animal's events it is timed from, from 1.")
    treatment: str | None = Field(description="That event's.")


class _RecordingPlace(Stored):
    recorded_at: datetime
    local_time: datetime = Field(description="The same instant on the study's clock.")
    phase: Phase = Field(description="By the study's `lights_on` and `lights_off`.")
    hours_since_event: float | None = Field(description="Negative before it.")


class _RecordingVerdict(Stored):
    accepted: bool
    rejection: Reason | None
    findings: list[FindingKind]


class _RecordingSource(Stored):
    rejection_stage: Stage | None
    overridden: bool
    time_uncertain: bool
    requested: bool = Field(description="It was made on request, outside the schedule.")
    simulated: bool
    series: str
    recording_id: UUID


# Fields are listed from the last base to the first.
class StudyRecording(_RecordingSource, Markers, _RecordingVerdict, _OfOccasion, _RecordingPlace, _OfAnimal):
    """One analysed recording. A rejected one keeps what could be measured."""


class _DayPlace(Stored):
    day: date = Field(description="In the study's time zone.")
    phase: Literal[Phase, "all"]
    days_since_event: int | None = Field(description="0 on the event's own day.")


class _DayCounts(Stored):
    analysed: int
    accepted: int
    findings: list[FindingKind]


class _DaySource(Stored):
    simulated: bool
    series: str = Field(description="That of the markers: the one with most accepted recordings.")


class StudyDay(_DaySource, Markers, _DayCounts, _OfOccasion, _DayPlace, _OfAnimal):
    """One animal's medians over a day, or over its light or dark hours."""


def recording_page(
    connection: Connection,
    request: PageRequest,
    study: Study,
    wanted: TableFilter,
    *,
    accepted: bool | None = None,
    baseline_h: float = 0,
) -> Page[StudyRecording]:
    """By animal, then in order of time. A recording within `baseline_h` before an event belongs to it."""
    zone = ZoneInfo(study.time_zone)
    members = {member.id: member for member in _members(connection, study, wanted)}
    occasions = events.occasions(connection, study.id, wanted.event, wanted.occurrence)

    query = select(history, *recordings.c["simulated", "requested"]).join_from(history, recordings)
    query = query.where(
        history.c.animal_id.in_(members),
        history.c.recorded_at >= (wanted.start or EARLIEST_TIME),
        history.c.recorded_at < (wanted.end or LATEST_TIME),
    )
    if accepted is not None:
        query = query.where(history.c.accepted == accepted)

    def build(row: Row[*tuple[Any, ...]]) -> StudyRecording:
        member, local = members[row.animal_id], row.recorded_at.astimezone(zone)
        occasion = occasion_of(occasions.get(member.id, ()), row.recorded_at, baseline_h)
        return StudyRecording(
            **row.markers,
            **_of_occasion(occasion),
            animal=member.id,
            group=member.group_name,
            recorded_at=row.recorded_at,
            local_time=local,
            phase=phase_of(local, study.lights_on, study.lights_off),
            hours_since_event=round(occasion.hours_until(row.recorded_at), 6) if occasion else None,
            accepted=row.accepted,
            rejection=row.reason,
            findings=[kind for kind in FindingKind if kind in (row.findings or ())],
            rejection_stage=row.stage,
            overridden=row.overridden,
            time_uncertain=row.time_uncertain,
            requested=row.requested,
            simulated=row.simulated or member.simulated,
            series=row.series,
            recording_id=row.recording_id,
        )

    keys = history.c["animal_id", "recorded_at", "recording_id"]
    return fetch_page(connection, query, list(keys), request, build)


def day_page(
    connection: Connection, request: PageRequest, study: Study, wanted: TableFilter, *, by_phase: bool
) -> Page[StudyDay]:
    """By animal, then by day. The days that overlap the span are given whole."""
    after = decode_cursor(request.cursor, str, date, str) if request.cursor else None
    occasions = events.occasions(connection, study.id, wanted.event, wanted.occurrence)

    days = (
        day
        for member in _members(connection, study, wanted)
        if after is None or member.id >= after[0]
        for day in _days(connection, study, member, occasions.get(member.id, ()), wanted, by_phase)
        if after is None or (day.animal, day.day, day.phase) > after
    )
    found = list(islice(days, request.limit + 1))

    items = found[: request.limit]
    cursor = encode_cursor(items[-1].animal, items[-1].day, items[-1].phase) if found != items else None
    return Page(items=items, next=cursor)


def _days(
    connection: Connection,
    study: Study,
    member: Row[*tuple[Any, ...]],
    occasions: Sequence[Occasion],
    wanted: TableFilter,
    by_phase: bool,
) -> Iterator[StudyDay]:
    zone = ZoneInfo(study.time_zone)
    simulated = select(recordings.c.id).where(recordings.c.animal_id == member.id, recordings.c.simulated)
    simulated_ids = set(connection.scalars(simulated))

    parts: dict[tuple[date, Literal[Phase, "all"]], list[rows.Row]] = defaultdict(list)
    for row, _ in verdicts.rows(connection, member.id):
        phase = phase_of(row.recorded_at.astimezone(zone), study.lights_on, study.lights_off)
        parts[day_of(row.recorded_at, zone), phase if by_phase else "all"].append(row)

    for (day, part), own in sorted(parts.items()):
        start, end = day_start(day, zone), day_start(day + DAY, zone)
        if (wanted.start and end <= wanted.start) or (wanted.end and start >= wanted.end):
            continue

        values = daily.daily_values(daily.sample(own, start), daily.count_by_series(own))[0]
        begun = [occasion for occasion in occasions if occasion.at < end]
        occasion = begun[-1] if begun else next(iter(occasions), None)
        yield StudyDay(
            **values.markers,
            **_of_occasion(occasion),
            amplitude_unit=values.amplitude_unit,
            animal=member.id,
            group=member.group_name,
            day=day,
            phase=part,
            days_since_event=(day - day_of(occasion.at, zone)).days if occasion else None,
            analysed=len(own),
            accepted=sum(row.accepted for row in own),
            findings=[kind for kind in FindingKind if any(kind in row.findings for row in own)],
            simulated=member.simulated or any(row.recording_id in simulated_ids for row in own),
            series=values.series,
        )


def _members(connection: Connection, study: Study, wanted: TableFilter) -> list[Row[*tuple[Any, ...]]]:
    query = select(*animals.c["id", "group_name", "simulated"]).where(animals.c.study_id == study.id)
    if wanted.animal is not None:
        query = query.where(animals.c.id == wanted.animal)
    if wanted.group is not None:
        query = query.where(animals.c.group_name == wanted.group)
    return sorted(connection.execute(query), key=lambda member: member.id)


def _of_occasion(occasion: Occasion | None) -> dict[str, Any]:
    return {"event_number": occasion and occasion.number, "treatment": occasion and occasion.treatment}
