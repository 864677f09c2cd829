from fastapi import APIRouter

from beatfold.store.alerts import recipients
from beatfold.store.alerts.deliveries import Delivery
from beatfold.store.alerts.recipients import MailRecipient, NewMailRecipient
from beatfold.store.auth import audit
from beatfold.store.db.fields import RowId
from beatfold.store.db.paging import Page
from ingest_api.access import Admin
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1/mail-recipients", tags=["Alerts"])


@router.get("")
def list_mail_recipients(caller: Admin, paging: Paging, connection: Transaction) -> Page[MailRecipient]:
    return recipients.page(connection, paging)


@router.post("", status_code=201)
def create_mail_recipient(caller: Admin, new: NewMailRecipient, connection: Transaction) -> MailRecipient:
    """Each alert that is raised from now on is mailed to it. The workers need `BEATFOLD_SMTP_URL`."""
    recipient = recipients.create(connection, new)
    audit.record(connection, caller.actor, "mail_recipient.create", recipient.id, new)
    return recipient


@router.delete("/{recipient_id}", status_code=204)
def delete_mail_recipient(caller: Admin, recipient_id: RowId, connection: Transaction) -> None:
    audit.record(connection, caller.actor, "mail_recipient.delete", recipient_id)
    recipients.remove(connection, recipient_id)


@router.post("/{recipient_id}/test", status_code=202)
def send_test_mail(caller: Admin, recipient_id: RowId, connection: Transaction) -> Delivery:
    """A worker sends one test message, with no retry. The outcome shows among the deliveries."""
    audit.record(connection, caller.actor, "mail_recipient.test", recipient_id)
    return recipients.send_test(connection, recipient_id)


@router.get("/{recipient_id}/deliveries")
def list_mail_deliveries(
    caller: Admin, recipient_id: RowId, paging: Paging, connection: Transaction
) -> Page[Delivery]:
    """Newest first."""
    return recipients.delivery_page(connection, paging, recipient_id)
