"""The e-mail addresses to which alerts are sent."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field
from sqlalchemy import Connection, delete, exists, insert, select

from beatfold.store.alerts import deliveries
from beatfold.store.alerts.deliveries import Delivery
from beatfold.store.alerts.subscriptions import NewSubscription, Subscription, admit
from beatfold.store.db.errors import ConflictError, NotFoundError
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.alerts import mail_recipients

MAX_ADDRESS_LENGTH = 254  # RFC 5321

# One bare address in ASCII, so that it is safe in a header and in an SMTP command.
_ATOM, _LABEL = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+", r"[A-Za-z0-9-]+"
_ADDRESS = re.compile(rf"{_ATOM}(\.{_ATOM})*@{_LABEL}(\.{_LABEL})*")


def check_address(address: str) -> str:
    if not _ADDRESS.fullmatch(address) or "=?" in address:
        raise ValueError("expected one e-mail address with no name, such as vet@lab.example")
    return address


class NewMailRecipient(NewSubscription):
    address: Annotated[str, Field(max_length=MAX_ADDRESS_LENGTH), AfterValidator(check_address)] = Field(
        examples=["vet@lab.example"]
    )


class MailRecipient(Subscription):
    address: str = Field(examples=["vet@lab.example"])


_RECIPIENT = (*mail_recipients.c, mail_recipients.c.study_id.label("study"))


def create(connection: Connection, new: NewMailRecipient) -> MailRecipient:
    """It is sent the alerts that are raised from now on."""
    columns = admit(connection, mail_recipients, new)
    same = (
        mail_recipients.c.address == new.address,
        mail_recipients.c.study_id.is_not_distinct_from(new.study),
    )
    if connection.scalar(select(exists().where(*same))):
        raise ConflictError(f"{new.address} already gets the alerts of {new.study or 'every study'}")

    statement = insert(mail_recipients).values(address=new.address, **columns)
    return MailRecipient.model_validate(connection.execute(statement.returning(*_RECIPIENT)).one())


def get(connection: Connection, recipient_id: int) -> MailRecipient:
    row = connection.execute(select(*_RECIPIENT).where(mail_recipients.c.id == recipient_id)).first()
    if row is None:
        raise NotFoundError("mail recipient", recipient_id)
    return MailRecipient.model_validate(row)


def remove(connection: Connection, recipient_id: int) -> None:
    """What was still to be sent to it is dropped."""
    if not connection.execute(delete(mail_recipients).where(mail_recipients.c.id == recipient_id)).rowcount:
        raise NotFoundError("mail recipient", recipient_id)


def page(connection: Connection, request: PageRequest) -> Page[MailRecipient]:
    keys = [mail_recipients.c.id]
    return fetch_page(connection, select(*_RECIPIENT), keys, request, MailRecipient.model_validate)


def delivery_page(connection: Connection, request: PageRequest, recipient_id: int) -> Page[Delivery]:
    return deliveries.page(connection, request, recipient_id=get(connection, recipient_id).id)


def send_test(connection: Connection, recipient_id: int) -> Delivery:
    return deliveries.add_test(connection, recipient_id=get(connection, recipient_id).id)
