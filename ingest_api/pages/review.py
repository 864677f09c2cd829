"""The review queue: its list, and the bar that a recording's page gets while one works through it."""

from dataclasses import dataclass, replace
from typing import Annotated
from urllib.parse import urlencode
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection

from beatfold.store.db.fields import Note
from beatfold.store.db.paging import PageRequest
from beatfold.store.recordings.catalog import StoredRecording
from beatfold.store.recordings.corrections import Withdrawal
from beatfold.store.recordings.overrides import NewOverride
from beatfold.store.recordings.reviews import NewReview, ReviewOutcome, ReviewQueue, ReviewTopic
from beatfold.store.registry import studies
from ingest_api.access import Reader, VisibleRecording
from ingest_api.dependencies import Transaction
from ingest_api.pages.forms import Form, FormField, SubmittedByScientist
from ingest_api.pages.rendering import render
from ingest_api.routes.corrections import withdraw_recording
from ingest_api.routes.overrides import override_verdict
from ingest_api.routes.reviews import delete_review, review_recording

router = APIRouter()

_PAGE_SIZE = 50
_MOST_COUNTED = 1000

_REASON = FormField("reason", "Why", hint="Enter sends it, and Escape closes this.")


async def _queue(caller: Reader, topic: ReviewTopic | None = None, study: Note = "") -> ReviewQueue:
    return ReviewQueue(topic, caller.studies, study or None)


# With no topic, a recording's page is not being shown from the queue.
QueueInQuery = Annotated[ReviewQueue, Depends(_queue)]


@dataclass(frozen=True)
class ReviewBar:
    """The addresses and forms by which the keyboard works through a queue."""

    topic: ReviewTopic | None
    remaining: int
    most_counted: int
    overview: str
    previous: str | None
    next: str | None
    confirm: str
    accept: Form
    dismiss: Form
    withdraw: Form


def review_bar(connection: Connection, queue: ReviewQueue, recording: StoredRecording) -> ReviewBar:
    def form(title: str, action: str, button: str) -> Form:
        return Form(
            title, _address(queue, recording.id, f"/review/{action}"), button, [_REASON], for_scientists=True
        )

    newer, older = queue.beside(connection, recording.recorded_at, recording.id)
    return ReviewBar(
        topic=queue.topic,
        remaining=queue.count(connection, _MOST_COUNTED),
        most_counted=_MOST_COUNTED,
        overview=f"/review{_query(queue)}",
        previous=_address(queue, newer) if newer else None,
        next=_address(queue, older) if older else None,
        confirm=_address(queue, recording.id, "/review/confirm"),
        accept=form("Accept it after all", "accept", "Accept and go on"),
        dismiss=form("The findings are false", "dismiss", "Dismiss and go on"),
        withdraw=form("Withdraw this copy", "withdraw", "Withdraw and go on"),
    )


@router.get("/review")
def show_queue(
    request: Request, caller: Reader, queue: QueueInQuery, connection: Transaction, cursor: Note = ""
) -> Response:
    counts = {topic: replace(queue, topic=topic).count(connection, _MOST_COUNTED) for topic in ReviewTopic}
    first_with_work = next((topic for topic, count in counts.items() if count), ReviewTopic.FINDINGS)
    queue = replace(queue, topic=queue.topic or first_with_work)

    visible = studies.page(connection, PageRequest(), within=caller.studies).items
    return render(
        request,
        "review.html",
        queue=queue,
        counts=counts,
        most_counted=_MOST_COUNTED,
        page=queue.page(connection, PageRequest(_PAGE_SIZE, cursor)),
        query=_query(queue),
        zones={study.id: ZoneInfo(study.time_zone) for study in visible if not study.closed_at},
    )


@router.post("/recordings/{recording_id}/review/confirm")
def confirm(
    sent: SubmittedByScientist, recording: VisibleRecording, queue: QueueInQuery, connection: Transaction
) -> Response:
    review_recording(sent.caller, recording, NewReview(outcome=ReviewOutcome.CONFIRMED), connection)
    return RedirectResponse(_onward(review_bar(connection, queue, recording)), 303)


@router.post("/recordings/{recording_id}/review/accept")
def accept(
    sent: SubmittedByScientist, recording: VisibleRecording, queue: QueueInQuery, connection: Transaction
) -> Response:
    bar = review_bar(connection, queue, recording)

    def override() -> str:
        new = NewOverride.model_validate(sent.values(bar.accept) | {"accepted": True})
        override_verdict(sent.caller, recording, new, connection)
        return _onward(bar)

    return sent.apply(bar.accept, connection, override)


@router.post("/recordings/{recording_id}/review/dismiss")
def dismiss(
    sent: SubmittedByScientist, recording: VisibleRecording, queue: QueueInQuery, connection: Transaction
) -> Response:
    bar = review_bar(connection, queue, recording)

    def review() -> str:
        new = NewReview(outcome=ReviewOutcome.FINDINGS_DISMISSED, note=sent.text("reason"))
        review_recording(sent.caller, recording, new, connection)
        return _onward(bar)

    return sent.apply(bar.dismiss, connection, review)


@router.post("/recordings/{recording_id}/review/withdraw")
def withdraw(
    sent: SubmittedByScientist, recording: VisibleRecording, queue: QueueInQuery, connection: Transaction
) -> Response:
    form = review_bar(connection, queue, recording).withdraw

    def correct() -> str:
        withdraw_recording(sent.caller, recording, Withdrawal.model_validate(sent.values(form)), connection)
        return _onward(review_bar(connection, queue, recording))  # its copy has left the queue too

    return sent.apply(form, connection, correct)


@router.post("/recordings/{recording_id}/review/remove")
def remove_review(
    sent: SubmittedByScientist, recording: VisibleRecording, connection: Transaction
) -> Response:
    delete_review(sent.caller, recording, connection)
    return RedirectResponse(f"/recordings/{recording.id}", 303)


def _onward(bar: ReviewBar) -> str:
    return bar.next or bar.previous or bar.overview


def _address(queue: ReviewQueue, recording_id: UUID, action: str = "") -> str:
    return f"/recordings/{recording_id}{action}{_query(queue)}"


def _query(queue: ReviewQueue) -> str:
    parameters = {"topic": queue.topic, "study": queue.study}
    return "?" + urlencode({name: value for name, value in parameters.items() if value})
