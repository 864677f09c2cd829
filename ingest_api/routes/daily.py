from fastapi import APIRouter

from beatfold.store.db.paging import Page
from beatfold.store.views import coverage, trends
from beatfold.store.views.trends import DailyValues
from ingest_api.access import VisibleAnimal
from ingest_api.dependencies import Paging, TimeRange, Transaction

router = APIRouter(prefix="/v1/animals", tags=["Trends"])


@router.get("/{animal_id}/daily")
def list_daily_values(
    animal: VisibleAnimal, span: TimeRange, paging: Paging, connection: Transaction
) -> Page[DailyValues]:
    """One item for each of the study's days on which a recording was expected or came, the oldest first."""
    schedule = coverage.schedule_of(connection, animal.id)
    return trends.daily(connection, paging, schedule, start=span.start, end=span.end)
