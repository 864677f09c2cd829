"""Declaring, showing and reading HTML forms. A refused form is shown again with the user's values."""

from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from typing import Annotated, Literal

from fastapi import Depends, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import ValidationError
from sqlalchemy import Connection
from starlette.datastructures import FormData

from beatfold.errors import BeatfoldError
from beatfold.store.auth.tokens import Token
from beatfold.store.db.errors import DoubtfulChangeError
from ingest_api.access import Admin, Scientist
from ingest_api.file_uploads import MAX_FILES
from ingest_api.pages.rendering import render
from ingest_api.pages.visits import check_csrf_token
from ingest_api.problems import as_problem
from ingest_api.warnings import Warnings

MAX_SUGGESTIONS = 2000


@dataclass(frozen=True)
class FormField:
    """`options` are all that a `select` admits, and suggestions for text. A `rare` one is folded away.

    The `value` of `checkboxes` has the ticked options, one a line.
    """

    name: str
    label: str
    kind: Literal[
        "text",
        "textarea",
        "select",
        "datetime-local",
        "time",
        "number",
        "file",
        "hidden",
        "checkbox",
        "checkboxes",
    ] = "text"
    value: str = ""
    required: bool = True
    hint: str = ""
    options: Sequence[str] = ()
    labels: Mapping[str, str] | None = None  # of a `select`'s options, where they differ from their values
    rare: bool = False
    max_bytes: int = 0  # of all the files of a `file` field


@dataclass(frozen=True)
class Form:
    """Only an admin is shown it on a page, unless it is `for_scientists`."""

    title: str
    action: str
    button: str
    fields: Sequence[FormField] = ()
    note: str = ""
    for_scientists: bool = False
    rare_title: str = "More"


# Added to a form that was refused for a probable mistake, such as a name that is very like another.
_CONFIRMATION = FormField("confirmed", "It is no mistake: go ahead", "checkbox", required=False)


@dataclass(frozen=True)
class Submission:
    """A form that was sent from one of our own pages."""

    request: Request
    caller: Token
    data: FormData

    @property
    def warnings(self) -> Warnings:
        """A page stops a probable mistake, until the visitor confirms it."""
        return Warnings(is_strict=not self.text(_CONFIRMATION.name))

    def text(self, name: str) -> str:
        parts = (value for value in self.data.getlist(name) if isinstance(value, str))
        return "\n".join(parts).replace("\r\n", "\n").strip()

    def values(self, form: Form, zone: tzinfo | None = None) -> dict[str, object]:
        """The values for one of the API's models, without empty optional fields. Times are in `zone`."""
        values: dict[str, object] = {}
        for field in form.fields:
            if field.kind == "checkboxes":
                if (ticked := self.data.getlist(field.name)) or field.required:
                    values[field.name] = ticked
            elif (text := self.text(field.name)) or field.required:
                is_time = field.kind == "datetime-local"
                values[field.name] = _time(field, text, zone) if is_time else text
        return values

    def apply(self, form: Form, connection: Connection, change: Callable[[], str | Response]) -> Response:
        """Run `change` and go to the path or page that it returns. An error rolls it back and is shown."""
        try:
            with connection.begin_nested():
                outcome = change()
                return RedirectResponse(outcome, 303) if isinstance(outcome, str) else outcome
        except (BeatfoldError, ValidationError) as error:
            return self.refuse(form, error)

    def refuse(self, form: Form, error: BeatfoldError | ValidationError) -> Response:
        fields = [*form.fields]
        if isinstance(error, DoubtfulChangeError) or self.text(_CONFIRMATION.name):
            fields.append(_CONFIRMATION)

        filled = replace(form, fields=[replace(field, value=self.text(field.name)) for field in fields])
        if isinstance(error, ValidationError):
            labels = {field.name: field.label for field in form.fields}
            return show(self.request, filled, _first_error(error, labels), 422)
        return show(self.request, filled, str(error), as_problem(error).status_code)


async def _submission(request: Request, caller: Scientist) -> AsyncIterator[Submission]:
    async with request.form(max_files=MAX_FILES) as data:
        check_csrf_token(request.state.visit, data.get("csrf_token"))
        yield Submission(request, caller, data)


# Ask for it before a transaction, which must not wait on a slow browser.
SubmittedByScientist = Annotated[Submission, Depends(_submission)]


async def _admins_submission(_: Admin, sent: SubmittedByScientist) -> Submission:
    return sent


Submitted = Annotated[Submission, Depends(_admins_submission)]


def show(request: Request, form: Form, error: str | None = None, status: int = 200) -> Response:
    return render(request, "form.html", status, form=form, error=error)


def reason_field() -> FormField:
    return FormField("reason", "Reason", "textarea", hint="It goes into the audit log with your name.")


def time_field(name: str, label: str, at: datetime, zone: tzinfo) -> FormField:
    value = f"{at.astimezone(zone):%Y-%m-%dT%H:%M}"
    return FormField(name, label, "datetime-local", value, hint=f"In the study's time zone, {zone}.")


def _time(field: FormField, text: str, zone: tzinfo | None) -> datetime:
    try:
        at = datetime.fromisoformat(text)
    except ValueError:
        raise BeatfoldError(f"{field.label}: expected a date and a time of day") from None
    return at.replace(tzinfo=at.tzinfo or zone)


def _first_error(error: ValidationError, labels: Mapping[str, str]) -> str:
    fault = error.errors()[0]
    message = fault["msg"].removeprefix("Value error, ")
    if fault.get("input") in ("", []):
        message = "this cannot be empty"
    label = labels.get(str(fault["loc"][-1])) if fault["loc"] else None
    return f"{label}: {message}" if label else message
