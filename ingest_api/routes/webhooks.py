from fastapi import APIRouter

from beatfold.store.alerts import webhooks
from beatfold.store.alerts.deliveries import Delivery
from beatfold.store.alerts.webhooks import IssuedWebhook, NewWebhook, Webhook
from beatfold.store.auth import audit
from beatfold.store.db.fields import RowId
from beatfold.store.db.paging import Page
from ingest_api.access import Admin
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1/webhooks", tags=["Alerts"])


@router.get("")
def list_webhooks(caller: Admin, paging: Paging, connection: Transaction) -> Page[Webhook]:
    return webhooks.page(connection, paging)


@router.post("", status_code=201)
def create_webhook(caller: Admin, new: NewWebhook, connection: Transaction) -> IssuedWebhook:
    """Each alert that is raised from now on is posted to it, signed with the secret in this answer."""
    webhook = webhooks.create(connection, new)
    audit.record(connection, caller.actor, "webhook.create", webhook.id, new.without_secrets())
    return webhook


@router.delete("/{webhook_id}", status_code=204)
def delete_webhook(caller: Admin, webhook_id: RowId, connection: Transaction) -> None:
    audit.record(connection, caller.actor, "webhook.delete", webhook_id)
    webhooks.remove(connection, webhook_id)


@router.post("/{webhook_id}/test", status_code=202)
def send_test_delivery(caller: Admin, webhook_id: RowId, connection: Transaction) -> Delivery:
    """A worker posts one `webhook.test`, with no retry. The outcome shows among the deliveries."""
    audit.record(connection, caller.actor, "webhook.test", webhook_id)
    return webhooks.send_test(connection, webhook_id)


@router.get("/{webhook_id}/deliveries")
def list_deliveries(
    caller: Admin, webhook_id: RowId, paging: Paging, connection: Transaction
) -> Page[Delivery]:
    """Newest first."""
    return webhooks.delivery_page(connection, paging, webhook_id)
