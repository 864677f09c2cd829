import logging
from typing import Annotated

from fastapi import APIRouter, Depends, Response

from beatfold.errors import BeatfoldError
from beatfold.formats import container
from beatfold.store.auth.tokens import Role
from beatfold.store.recordings import catalog
from beatfold.store.samples import containers
from beatfold.wire import RECORDINGS_PATH, Receipt
from ingest_api.access import Uploader
from ingest_api.dependencies import ReservedDatabase, raw_body
from ingest_api.openapi import file_request
from ingest_api.warnings import Warn

logger = logging.getLogger(__name__)

router = APIRouter(tags=["Recordings"])


@router.post(
    RECORDINGS_PATH,
    status_code=201,
    response_model=Receipt,
    responses={200: {"model": Receipt, "description": "It was stored before."}},
    openapi_extra=file_request(container.MEDIA_TYPE),
)
def upload_recording(
    caller: Uploader,
    content: Annotated[bytes, Depends(raw_body)],
    engine: ReservedDatabase,
    warnings: Warn,
) -> Response:
    """Store one container, and answer once it is on disk. Sending it again is safe."""
    # Decoding takes its turn too, which bounds the memory that a burst of uploads can take.
    try:
        recording = container.decode(content)
        with containers.uploading(engine, recording.id) as connection:
            receipt = catalog.add(
                connection,
                recording,
                content,
                sender=caller.name if caller.role is Role.GATEWAY else caller.actor,
                from_gateway=caller.role is Role.GATEWAY,
                create_animal=caller.role is Role.ADMIN,
                within=caller.studies,
            )
            if receipt.status != "duplicate" and caller.role is not Role.GATEWAY:
                for warning in receipt.warnings:
                    warnings.add(warning)
    except BeatfoldError as error:
        logger.warning("an upload was refused: %s", error, extra={"sender": caller.name})
        raise

    level = logging.WARNING if receipt.status == "conflict" else logging.INFO
    fields = {"recording_id": receipt.id, "status": receipt.status, "sender": caller.name}
    logger.log(level, "a recording arrived", extra=fields)

    # Given the model itself, FastAPI would validate it again in another thread.
    status = 200 if receipt.status == "duplicate" else 201
    return Response(receipt.model_dump_json(), status, media_type="application/json")
