"""An animal's page: its trends, alerts and events, and the coverage of its recordings."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json
from sqlalchemy import Connection

from beatfold.analysis.core.markers import shown_in
from beatfold.errors import BeatfoldError
from beatfold.longitudinal.daily import NUMERIC_MARKERS
from beatfold.plots.finding_map import Marked, finding_map
from beatfold.plots.hours import hour_cells, hour_map
from beatfold.plots.theme import Figure
from beatfold.recording import MISDATED_BEYOND
from beatfold.store.alerts import records
from beatfold.store.db.paging import MAX_PAGE_SIZE, PageRequest
from beatfold.store.history import rhythms
from beatfold.store.recordings import catalog
from beatfold.store.registry import assignments, events, recording_requests, studies
from beatfold.store.views import coverage, daily_trends, herd, trends
from ingest_api.access import VisibleAnimal
from ingest_api.dependencies import Transaction
from ingest_api.exports import spreadsheet
from ingest_api.pages import animal_forms
from ingest_api.pages.alerts import closing_form
from ingest_api.pages.animal_trends import RECORDING_LINK, AnimalTrends
from ingest_api.pages.filters import words
from ingest_api.pages.period import LENGTHS, DayInQuery, Period
from ingest_api.pages.rendering import render

router = APIRouter()

# More recordings would be a smear, so they are drawn as their daily medians. A 24-hour file has fewer.
_MAX_POINTS = 3000
_LISTED = 10
_REQUEST_SHOWN = timedelta(hours=1)

_Days = Annotated[int, Query(ge=1, le=366)]


@router.get("/animals/{animal_id}")
def show_animal(
    request: Request,
    animal: VisibleAnimal,
    connection: Transaction,
    days: _Days = 30,
    until: DayInQuery = None,
    marker: str = "",
) -> Response:
    if marker and marker not in NUMERIC_MARKERS:
        raise BeatfoldError(f"there is no marker {marker!r}")
    markers = list(dict.fromkeys(filter(None, (marker, *shown_in("trends")))))

    (member,) = herd.overview(connection, animal=animal.id, markers=()).members
    schedule = coverage.schedule_of(connection, animal.id)
    period = Period.of(schedule, member.last_recorded_at, days, until)
    start, end, everything = period.start, period.end, PageRequest()

    lines = daily_trends.read(connection, animal.id, markers, period.first, period.last)
    is_detailed = period.day_count == 1 or lines.analysed <= _MAX_POINTS
    limit = None if is_detailed else _LISTED
    points = trends.points(connection, animal.id, markers, start=start, end=end, last=limit)
    measured = AnimalTrends(period, lines, points if is_detailed else None)

    covered = coverage.total(connection, schedule, start, end)
    hours = f"{animal_forms.page_of(animal.id)}/hours.json?days={period.day_count}&until={period.last}"
    own_alerts = records.page(connection, everything, animal_ids=[animal.id]).items
    own_events = events.page(connection, PageRequest(MAX_PAGE_SIZE), animal.id).items
    ahead = catalog.page(
        connection, PageRequest(1), animal=animal.id, start=datetime.now(UTC) + MISDATED_BEYOND
    )

    return render(
        request,
        "animal.html",
        animal=animal,
        study=studies.get(connection, animal.study),
        member=member,
        period=period,
        days=days,
        misdated=next(iter(ahead.items), None),
        lengths=LENGTHS,
        marker=marker,
        choices=NUMERIC_MARKERS,
        covered=covered,
        lines=lines,
        points=points,
        listed=_LISTED,
        reasons=trends.rejections(connection, animal.id, start, end),
        series=measured.series,
        is_missing=bool(marker) and not measured.has(marker),
        trends=measured.figure(markers, own_alerts, own_events, marker),
        hours=hour_map(hours) if covered.expected or covered.received else None,
        findings=_finding_map(connection, animal.id, period),
        closing_form=closing_form,
        alerts=own_alerts,
        events=own_events,
        assignments=assignments.page(connection, everything, animal=animal.id).items,
        forms=animal_forms,
        asked=recording_requests.latest(connection, animal.id, _REQUEST_SHOWN),
    )


@router.get("/animals/{animal_id}/hours.json")
def get_hours(
    animal: VisibleAnimal, connection: Transaction, days: _Days = 30, until: DayInQuery = None
) -> Response:
    schedule = coverage.schedule_of(connection, animal.id)
    period = Period.of(schedule, None, days, until)
    hours = coverage.by_hour(connection, schedule, period.first, period.last)
    return Response(to_json(hour_cells(hours, RECORDING_LINK, words)), media_type="application/json")


@router.get("/animals/{animal_id}/markers.csv")
def download_markers(animal: VisibleAnimal, connection: Transaction) -> Response:
    return spreadsheet.markers_csv(connection.engine, animal)


def _finding_map(connection: Connection, animal_id: str, period: Period) -> Figure | None:
    found = rhythms.findings_between(connection, animal_id, period.start, period.end)
    marked = [Marked(period.clock(each.recorded_at), str(each.recording_id), each.findings) for each in found]
    return finding_map(marked, period.first, period.last, RECORDING_LINK)
