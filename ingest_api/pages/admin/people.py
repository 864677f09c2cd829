"""People's and gateways' tokens."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from beatfold.store.auth import tokens
from beatfold.store.auth.tokens import NewToken, Role
from beatfold.store.db.errors import ConflictError
from beatfold.store.db.fields import Note, RowId
from beatfold.store.db.paging import PageRequest
from beatfold.store.registry import studies
from ingest_api.access import Admin
from ingest_api.dependencies import Transaction
from ingest_api.pages.forms import Form, FormField, Submitted
from ingest_api.pages.rendering import render
from ingest_api.routes.tokens import create_token, revoke_token

router = APIRouter(prefix="/admin/people")

_ROLES = {
    Role.SCIENTIST.value: "Scientist: uploads, reviews, logs events, acknowledges",
    Role.VIEWER.value: "Viewer: only looks",
    Role.ADMIN.value: "Admin: does everything, in every study",
    Role.GATEWAY.value: "Gateway: a box that sends recordings",
}


class _Lifetime(BaseModel):
    days: Annotated[int, Field(ge=1, le=36_500)] | None = None


@router.get("")
def show_people(request: Request, _: Admin, connection: Transaction, study: Note = "") -> Response:
    now = datetime.now(UTC)
    every = [token for token in tokens.every(connection) if not study or token.may_see(study)]
    valid = [
        token
        for token in every
        if not token.revoked_at and not (token.expires_at and token.expires_at <= now)
    ]
    return render(
        request,
        "admin/people.html",
        tokens=valid,
        ended=len(every) - len(valid),
        study=study,
        form=_form(connection, study),
    )


@router.post("")
def add_token(sent: Submitted, connection: Transaction) -> Response:
    form = _form(connection)

    def add() -> Response:
        values = sent.values(form)
        if days := _Lifetime.model_validate({"days": values.pop("days", None)}).days:
            values["expires_at"] = datetime.now(UTC) + timedelta(days=days)

        token = create_token(sent.caller, NewToken.model_validate(values), connection)
        use = "Put it in the gateway's settings." if token.role is Role.GATEWAY else "They sign in with it."
        return render(
            sent.request,
            "admin/secret.html",
            title=f"Token for {token.name}",
            secret=token.secret,
            use=use,
            back=router.prefix,
        )

    return sent.apply(form, connection, add)


@router.post("/{token_id}/revoke")
def revoke(sent: Submitted, token_id: RowId, connection: Transaction) -> Response:
    if token_id == sent.caller.id:
        raise ConflictError("you are signed in with this token; sign in with another admin's to revoke it")
    revoke_token(sent.caller, token_id, connection)
    return RedirectResponse(router.prefix, 303)


def _form(connection: Connection, study: str = "") -> Form:
    ids = [each.id for each in studies.page(connection, PageRequest()).items]
    hint = "For a scientist or a viewer. With none ticked they get every study, later ones too."
    fields = [
        FormField("name", "Name", hint="The audit log names them by it."),
        FormField("role", "Role", "select", options=[*_ROLES], labels=_ROLES),
        FormField("studies", "Studies", "checkboxes", study, required=False, options=ids, hint=hint),
        FormField("days", "Days until it expires", "number", required=False),
    ]
    return Form("Add a person or a gateway", router.prefix, "Make the token", fields)
