from typing import Annotated

from fastapi import APIRouter, Query

from beatfold.longitudinal.summary import Summary
from beatfold.store.db.fields import Name, Note
from beatfold.store.views import summaries
from ingest_api.access import VisibleStudy
from ingest_api.dependencies import TimeRange, Transaction

router = APIRouter(prefix="/v1/studies", tags=["Studies"])


@router.get("/{study_id}/summary")
def get_study_summary(
    study: VisibleStudy,
    span: TimeRange,
    connection: Transaction,
    reference: Annotated[
        Name | None, Query(description="The group to compare with. By default `control`, or else the first.")
    ] = None,
    recipe: Annotated[Note | None, Query(description="A key of `left_out`, to summarise that one.")] = None,
) -> Summary:
    """Yield, durations and signal-to-noise ratios for each animal, and the groups compared by animal."""
    return summaries.of_study(
        connection, study.id, start=span.start, end=span.end, recipe=recipe, reference=reference
    )
