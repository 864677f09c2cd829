from typing import Annotated

from fastapi import APIRouter, Depends, Path, Response

from beatfold.models.file import ID_PATTERN
from beatfold.store.auth import audit
from beatfold.store.db.paging import Page
from beatfold.store.registry import models
from beatfold.store.registry.models import StoredModel
from ingest_api.access import Admin, Reader
from ingest_api.dependencies import Paging, Transaction, raw_body
from ingest_api.openapi import file_request, file_response

router = APIRouter(prefix="/v1/models", tags=["Models"])

MEDIA_TYPE = "application/octet-stream"

ModelInPath = Annotated[str, Path(pattern=ID_PATTERN)]


@router.get("")
def list_models(caller: Reader, paging: Paging, connection: Transaction) -> Page[StoredModel]:
    """A token that is limited to studies sees only the models that they have attached."""
    return models.page(connection, paging, within=caller.studies)


@router.post(
    "",
    status_code=201,
    responses={200: {"model": StoredModel, "description": "It was stored before."}},
    openapi_extra=file_request(MEDIA_TYPE),
)
def upload_model(
    caller: Admin, content: Annotated[bytes, Depends(raw_body)], connection: Transaction, response: Response
) -> StoredModel:
    """Store a file from `beatfold train` or `calibrate`. It is used once a study's settings name its id."""
    model, is_new = models.add(connection, content)
    if is_new:
        audit.record(connection, caller.actor, "model.create", model.id, model.card)
    else:
        response.status_code = 200
    return model


@router.get("/{model_id}")
def get_model(caller: Reader, model_id: ModelInPath, connection: Transaction) -> StoredModel:
    return models.get(connection, model_id, within=caller.studies)


@router.get(
    "/{model_id}/file", response_class=Response, responses=file_response(MEDIA_TYPE, "The .npz file.")
)
def download_model(caller: Reader, model_id: ModelInPath, connection: Transaction) -> Response:
    model = models.get(connection, model_id, within=caller.studies)
    disposition = f'attachment; filename="{model.kind}-{model.id[:12]}.npz"'
    return Response(
        models.content(connection, model.id),
        media_type=MEDIA_TYPE,
        headers={"Content-Disposition": disposition},
    )
