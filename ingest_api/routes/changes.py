from typing import Annotated

from fastapi import APIRouter, Query

from beatfold.store.db.fields import Name
from beatfold.store.db.paging import DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE, PageRequest
from beatfold.store.views import feed
from beatfold.store.views.feed import ChangedItems
from ingest_api.access import Reader
from ingest_api.dependencies import Transaction

router = APIRouter(prefix="/v1/changes", tags=["Changes"])


@router.get("")
def list_changes(
    caller: Reader,
    connection: Transaction,
    cursor: Annotated[str | None, Query(max_length=2000, description="The last answer's `cursor`.")] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE_SIZE)] = DEFAULT_PAGE_SIZE,
    study: Name | None = None,
) -> ChangedItems:
    """Each animal, analysed recording, alert and event that has changed since `cursor`, as it is now."""
    within = caller.studies if study is None else [study] if caller.may_see(study) else []
    return feed.since(connection, PageRequest(limit, cursor), within=within)
