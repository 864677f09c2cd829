"""Where alerts are sent, and the state of each delivery. `workers.webhooks` does the sending."""

import base64
import secrets
from datetime import datetime, timedelta
from typing import Annotated, Literal, Self
from uuid import UUID

from pydantic import AfterValidator, Field, HttpUrl
from sqlalchemy import Connection, case, delete, func, or_, select
from sqlalchemy.dialects.postgresql import insert

from beatfold.errors import LimitError
from beatfold.store.db import locks
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Input, Name, Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import animals, studies
from beatfold.store.db.tables.history import alerts, deliveries, webhooks

SECRET_PREFIX = "whsec_"
MAX_WEBHOOKS = 100

# Recordings come in bursts and out of order, and the rest of a burst may undo an alert.
SETTLING_TIME = timedelta(seconds=3)


def _check_url(url: HttpUrl) -> HttpUrl:
    if url.username or url.password:
        raise ValueError("the address holds a user name or password; check the signature instead")
    return url


class NewWebhook(Input):
    url: Annotated[HttpUrl, AfterValidator(_check_url)] = Field(examples=["https://lab.example/beatfold"])
    study: Name | None = Field(None, description="Null sends the alerts of every study.")

    def without_secrets(self) -> Self:
        """For the audit log. Many services put a secret in the path or the query of such an address."""
        return self.model_copy(
            update={"url": HttpUrl(f"{self.url.scheme}://{self.url.host}:{self.url.port}")}
        )


class Webhook(Stored):
    id: int
    url: str = Field(examples=["https://lab.example/beatfold"])
    study: str | None
    created_at: datetime


class IssuedWebhook(Webhook):
    secret: str = Field(repr=False, description="Shown this once. It signs every delivery.")


class Delivery(Stored):
    id: UUID = Field(description="Sent as `webhook-id`, the same at every attempt.")
    alert_id: int | None = Field(description="Null for a test.")
    state: Literal["pending", "delivered", "failed"]
    attempts: int
    created_at: datetime
    due_at: datetime | None = Field(description="The time of the next attempt.")
    delivered_at: datetime | None
    problem: str | None = Field(description="Why the last attempt failed.", examples=["it answered 503"])


_WEBHOOK = (*webhooks.c, webhooks.c.study_id.label("study"))
_DELIVERY = (
    *deliveries.c,
    case(
        (deliveries.c.delivered_at.is_not(None), "delivered"),
        (deliveries.c.due_at.is_not(None), "pending"),
        else_="failed",
    ).label("state"),
)


def create(connection: Connection, new: NewWebhook) -> IssuedWebhook:
    """It is sent the alerts that are raised from now on."""
    study = select(studies.c.id).where(studies.c.id == new.study).with_for_update(read=True, key_share=True)
    if new.study is not None and connection.scalar(study) is None:
        raise NotFoundError("study", new.study)

    locks.hold(connection, "webhooks")
    if connection.execute(select(func.count()).select_from(webhooks)).scalar_one() >= MAX_WEBHOOKS:
        raise LimitError(f"there are {MAX_WEBHOOKS} webhooks already, which is the limit")

    secret = SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    statement = insert(webhooks).values(url=str(new.url), study_id=new.study, secret=secret)
    return IssuedWebhook.model_validate(connection.execute(statement.returning(*_WEBHOOK)).one())


def get(connection: Connection, webhook_id: int) -> Webhook:
    query = select(*_WEBHOOK).where(webhooks.c.id == webhook_id)
    row = connection.execute(query).first()
    if row is None:
        raise NotFoundError("webhook", webhook_id)
    return Webhook.model_validate(row)


def remove(connection: Connection, webhook_id: int) -> None:
    """What was still to be sent to it is dropped."""
    if not connection.execute(delete(webhooks).where(webhooks.c.id == webhook_id)).rowcount:
        raise NotFoundError("webhook", webhook_id)


def page(connection: Connection, request: PageRequest) -> Page[Webhook]:
    return fetch_page(connection, select(*_WEBHOOK), [webhooks.c.id], request, Webhook.model_validate)


def delivery_page(connection: Connection, request: PageRequest, webhook_id: int) -> Page[Delivery]:
    """Newest first."""
    query = select(*_DELIVERY).where(deliveries.c.webhook_id == get(connection, webhook_id).id)
    keys = [deliveries.c.created_at, deliveries.c.id]
    return fetch_page(connection, query, keys, request, Delivery.model_validate, descending=True)


def send_test(connection: Connection, webhook_id: int) -> Delivery:
    statement = insert(deliveries).values(webhook_id=get(connection, webhook_id).id, due_at=func.now())
    return Delivery.model_validate(connection.execute(statement.returning(*_DELIVERY)).one())


def announce(connection: Connection, alert_id: int) -> None:
    """Queue the alert for each webhook of its study that has not had it."""
    wanted = (
        select(webhooks.c.id, alerts.c.id, func.now() + SETTLING_TIME)
        .join_from(alerts, animals)
        .join(webhooks, or_(webhooks.c.study_id.is_(None), webhooks.c.study_id == animals.c.study_id))
        .where(alerts.c.id == alert_id)
        .with_for_update(read=True, key_share=True, of=webhooks)
    )
    statement = insert(deliveries).from_select(["webhook_id", "alert_id", "due_at"], wanted)
    connection.execute(statement.on_conflict_do_nothing())


def recall(connection: Connection, alert_id: int) -> None:
    """Drop a withdrawn alert's deliveries, unless the receiver may have seen one."""
    connection.execute(
        delete(deliveries).where(deliveries.c.alert_id == alert_id, deliveries.c.attempts == 0)
    )
