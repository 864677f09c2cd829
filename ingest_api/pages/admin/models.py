"""The models that a study's settings can attach."""

from fastapi import APIRouter, Depends, Request, Response
from starlette.datastructures import UploadFile

from beatfold.errors import BeatfoldError
from beatfold.store.registry import models
from ingest_api.access import Admin
from ingest_api.dependencies import Paging, Transaction, allow_file
from ingest_api.pages.forms import Form, FormField, Submitted
from ingest_api.pages.rendering import render
from ingest_api.routes.models import upload_model

router = APIRouter(prefix="/admin/models")


def _allow_files(request: Request, _: Admin) -> None:
    allow_file(request)


@router.get("")
def show_models(request: Request, _: Admin, paging: Paging, connection: Transaction) -> Response:
    return render(request, "admin/models.html", page=models.page(connection, paging), form=_form(request))


@router.post("", dependencies=[Depends(_allow_files)])
def add_models(sent: Submitted, connection: Transaction) -> Response:
    def add() -> str:
        files = [
            part for part in sent.data.getlist("files") if isinstance(part, UploadFile) and part.filename
        ]
        if not files:
            raise BeatfoldError("choose at least one file")
        for file in files:
            upload_model(sent.caller, file.file.read(), connection, Response())
        return router.prefix

    return sent.apply(_form(sent.request), connection, add)


def _form(request: Request) -> Form:
    hint = "An .npz file from beatfold train or beatfold calibrate."
    files = FormField(
        "files", "Files", "file", hint=hint, max_bytes=request.app.state.settings.max_upload_bytes
    )
    return Form("Add a model", router.prefix, "Upload", [files])
