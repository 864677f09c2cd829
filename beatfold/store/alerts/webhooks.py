"""The web addresses to which alerts are posted."""

import base64
import secrets
from typing import Annotated, Self

from pydantic import AfterValidator, Field, HttpUrl
from sqlalchemy import Connection, delete, insert, select

from beatfold.store.alerts import deliveries
from beatfold.store.alerts.deliveries import Delivery
from beatfold.store.alerts.subscriptions import NewSubscription, Subscription, admit
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.alerts import webhooks

SECRET_PREFIX = "whsec_"


def _check_url(url: HttpUrl) -> HttpUrl:
    if url.username or url.password:
        raise ValueError("the address holds a user name or password; check the signature instead")
    return url


class NewWebhook(NewSubscription):
    url: Annotated[HttpUrl, AfterValidator(_check_url)] = Field(examples=["https://lab.example/beatfold"])

    def without_secrets(self) -> Self:
        """For the audit log. Many services put a secret in the path or the query of such an address."""
        return self.model_copy(
            update={"url": HttpUrl(f"{self.url.scheme}://{self.url.host}:{self.url.port}")}
        )


class Webhook(Subscription):
    url: str = Field(examples=["https://lab.example/beatfold"])


class IssuedWebhook(Webhook):
    secret: str = Field(repr=False, description="Shown this once. It signs every delivery.")


_WEBHOOK = (*webhooks.c, webhooks.c.study_id.label("study"))


def create(connection: Connection, new: NewWebhook) -> IssuedWebhook:
    """It is sent the alerts that are raised from now on."""
    secret = SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    statement = insert(webhooks).values(url=str(new.url), secret=secret, **admit(connection, webhooks, new))
    return IssuedWebhook.model_validate(connection.execute(statement.returning(*_WEBHOOK)).one())


def get(connection: Connection, webhook_id: int) -> Webhook:
    row = connection.execute(select(*_WEBHOOK).where(webhooks.c.id == webhook_id)).first()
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
    return deliveries.page(connection, request, webhook_id=get(connection, webhook_id).id)


def send_test(connection: Connection, webhook_id: int) -> Delivery:
    return deliveries.add_test(connection, webhook_id=get(connection, webhook_id).id)
