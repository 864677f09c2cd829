"""Who hears of alerts, by e-mail and by webhook, and whether the last message reached them."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection

from beatfold.longitudinal.alerts.kinds import Severity
from beatfold.store.alerts import recipients, webhooks
from beatfold.store.alerts.notices import AlertEvent
from beatfold.store.alerts.recipients import NewMailRecipient
from beatfold.store.alerts.webhooks import NewWebhook
from beatfold.store.db.fields import Note, RowId
from beatfold.store.db.paging import PageRequest
from beatfold.store.registry import studies
from ingest_api.access import Admin
from ingest_api.dependencies import Transaction
from ingest_api.pages.filters import words
from ingest_api.pages.forms import Form, FormField, Submitted
from ingest_api.pages.rendering import render
from ingest_api.routes.mail_recipients import create_mail_recipient, delete_mail_recipient, send_test_mail
from ingest_api.routes.webhooks import create_webhook, delete_webhook, send_test_delivery

router = APIRouter(prefix="/admin/notifications")

_LAST = PageRequest(1)


@router.get("")
def show_notifications(request: Request, _: Admin, connection: Transaction, study: Note = "") -> Response:
    mail = [
        (each, recipients.delivery_page(connection, _LAST, each.id).items)
        for each in recipients.page(connection, PageRequest()).items
        if not study or each.study in (None, study)
    ]
    hooks = [
        (each, webhooks.delivery_page(connection, _LAST, each.id).items)
        for each in webhooks.page(connection, PageRequest()).items
        if not study or each.study in (None, study)
    ]
    return render(
        request,
        "admin/notifications.html",
        mail=mail,
        hooks=hooks,
        study=study,
        mail_form=_mail_form(connection, study),
        webhook_form=_webhook_form(connection, study),
    )


@router.post("/mail")
def add_recipient(sent: Submitted, connection: Transaction) -> Response:
    form = _mail_form(connection)

    def add() -> str:
        create_mail_recipient(sent.caller, NewMailRecipient.model_validate(sent.values(form)), connection)
        return router.prefix

    return sent.apply(form, connection, add)


@router.post("/mail/{recipient_id}/test")
def send_test_to_recipient(sent: Submitted, recipient_id: RowId, connection: Transaction) -> Response:
    send_test_mail(sent.caller, recipient_id, connection)
    return RedirectResponse(router.prefix, 303)


@router.post("/mail/{recipient_id}/remove")
def remove_recipient(sent: Submitted, recipient_id: RowId, connection: Transaction) -> Response:
    delete_mail_recipient(sent.caller, recipient_id, connection)
    return RedirectResponse(router.prefix, 303)


@router.post("/webhooks")
def add_webhook(sent: Submitted, connection: Transaction) -> Response:
    form = _webhook_form(connection)

    def add() -> Response:
        webhook = create_webhook(sent.caller, NewWebhook.model_validate(sent.values(form)), connection)
        use = "The receiver checks each message's signature with it."
        return render(
            sent.request,
            "admin/secret.html",
            title="The webhook's secret",
            secret=webhook.secret,
            use=use,
            back=router.prefix,
        )

    return sent.apply(form, connection, add)


@router.post("/webhooks/{webhook_id}/test")
def send_test_to_webhook(sent: Submitted, webhook_id: RowId, connection: Transaction) -> Response:
    send_test_delivery(sent.caller, webhook_id, connection)
    return RedirectResponse(router.prefix, 303)


@router.post("/webhooks/{webhook_id}/remove")
def remove_webhook(sent: Submitted, webhook_id: RowId, connection: Transaction) -> Response:
    delete_webhook(sent.caller, webhook_id, connection)
    return RedirectResponse(router.prefix, 303)


def _mail_form(connection: Connection, study: str = "") -> Form:
    fields = [FormField("address", "E-mail address"), *_subscription_fields(connection, study)]
    return Form("Add an e-mail address", f"{router.prefix}/mail", "Add the address", fields)


def _webhook_form(connection: Connection, study: str = "") -> Form:
    fields = [
        FormField("url", "Address", hint="As https://lab.example/beatfold."),
        *_subscription_fields(connection, study),
    ]
    return Form("Add a webhook", f"{router.prefix}/webhooks", "Add the webhook", fields)


def _subscription_fields(connection: Connection, study: str) -> list[FormField]:
    ids = [each.id for each in studies.page(connection, PageRequest()).items]
    severities = {severity.value: words(severity.value) for severity in Severity}
    events = {event.value: words(event.value.removeprefix("alert.")) for event in AlertEvent}
    return [
        FormField(
            "study", "Study", "select", study, required=False, options=ids, hint="By default every study."
        ),
        FormField(
            "severities",
            "Which alerts",
            "checkboxes",
            "\n".join(severities),
            options=[*severities],
            labels=severities,
        ),
        FormField(
            "events", "When one is", "checkboxes", AlertEvent.RAISED.value, options=[*events], labels=events
        ),
    ]
