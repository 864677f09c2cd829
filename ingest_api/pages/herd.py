"""The first page: which animal is getting worse."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from beatfold.longitudinal.alerts.kinds import Severity
from beatfold.store.alerts.records import Alert
from beatfold.store.db.fields import Note
from beatfold.store.db.paging import PageRequest
from beatfold.store.metrics import gauges
from beatfold.store.recordings import unassigned
from beatfold.store.registry import studies
from beatfold.store.views import herd
from beatfold.store.views.sparklines import SPARKLINE_DAYS, SPARKLINE_MARKERS
from beatfold.store.views.standings import HerdState
from ingest_api.access import Reader
from ingest_api.dependencies import Transaction
from ingest_api.pages import sparklines
from ingest_api.pages.rendering import render

router = APIRouter()

PAGE_SIZE = 50

_MAX_SPARKLINES = 3
_MAX_ALERT_CARDS = 6


@router.get("/")
def show_herd(
    request: Request,
    caller: Reader,
    connection: Transaction,
    study: Note = "",
    search: Note = "",
    page: Annotated[int, Query(ge=1, le=1_000_000)] = 1,
) -> Response:
    found = herd.overview(
        connection,
        within=caller.studies,
        study=study or None,
        search=search.strip(),
        offset=(page - 1) * PAGE_SIZE,
        limit=PAGE_SIZE,
    )
    measured = {name for lines in found.sparklines.values() for name in lines.values}
    unassigned_sources = unassigned.sources(connection) if caller.studies is None else []
    return render(
        request,
        "herd.html",
        members=found.members,
        counts={state: found.counts[state] for state in HerdState if found.counts[state]},
        cards=_cards(found.members),
        lines_of=found.sparklines,
        markers=[name for name in SPARKLINE_MARKERS if name in measured][:_MAX_SPARKLINES],
        sparkline=sparklines.cell,
        sparkline_days=SPARKLINE_DAYS,
        studies=studies.page(connection, PageRequest(), within=caller.studies).items,
        backlog=gauges.backlog(connection) if caller.studies is None else None,
        unclaimed=sum(source.recordings for source in unassigned_sources if not source.was_assigned),
        most_unclaimed=unassigned.LATEST,
        study=study,
        search=search,
        page=page,
        has_more=found.counts.total() > page * PAGE_SIZE,
    )


def _cards(members: Sequence[herd.HerdMember]) -> list[Alert]:
    """Each animal's most pressing alert. Its others, and those about equipment, show in its row."""
    firsts = (member.alerts[0] for member in members if member.alerts)
    return [alert for alert in firsts if alert.severity is not Severity.EQUIPMENT][:_MAX_ALERT_CARDS]
