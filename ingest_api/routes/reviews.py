from fastapi import APIRouter

from beatfold.store.auth import audit
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Name
from beatfold.store.db.paging import Page
from beatfold.store.recordings import reviews
from beatfold.store.recordings.reviews import NewReview, ReviewItem, ReviewQueue, ReviewTopic, StoredReview
from ingest_api.access import Reader, Scientist, VisibleRecording
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1", tags=["Recordings"])


@router.get("/review-queue")
def list_review_queue(
    caller: Reader,
    paging: Paging,
    connection: Transaction,
    topic: ReviewTopic | None = None,
    study: Name | None = None,
    animal: Name | None = None,
) -> Page[ReviewItem]:
    """Recordings with findings, and rejected ones, that nobody has reviewed yet. The newest comes first."""
    return ReviewQueue(topic, caller.studies, study, animal).page(connection, paging)


@router.get("/recordings/{recording_id}/review")
def get_review(recording: VisibleRecording, connection: Transaction) -> StoredReview:
    review = reviews.find(connection, recording.id)
    if review is None:
        raise NotFoundError("review of the recording", recording.id)
    return review


@router.put("/recordings/{recording_id}/review")
def review_recording(
    caller: Scientist, recording: VisibleRecording, new: NewReview, connection: Transaction
) -> StoredReview:
    """Take it out of the review queue. To change its verdict, override that."""
    audit.record(connection, caller.actor, "review.set", recording.id, new)
    return reviews.put(connection, recording.id, new, caller.actor)


@router.delete("/recordings/{recording_id}/review", status_code=204)
def delete_review(caller: Scientist, recording: VisibleRecording, connection: Transaction) -> None:
    """It goes back into the queue, and findings that were dismissed count again."""
    removed = reviews.remove(connection, recording.id)
    audit.record(connection, caller.actor, "review.delete", recording.id, removed)
