from fastapi import APIRouter

from beatfold.store.db.fields import Name
from beatfold.store.db.paging import Page
from beatfold.store.views import herd
from beatfold.store.views.herd import HerdMember
from beatfold.store.views.standings import HerdState
from ingest_api.access import Reader
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1/herd", tags=["Alerts"])


@router.get("")
def list_herd(
    caller: Reader,
    paging: Paging,
    connection: Transaction,
    study: Name | None = None,
    state: HerdState | None = None,
) -> Page[HerdMember]:
    """How each monitored animal stands now, with its alerts, by name."""
    return herd.page(connection, paging, within=caller.studies, study=study, state=state)
