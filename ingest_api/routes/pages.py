from fastapi import APIRouter, Depends

from ingest_api.pages import (
    alerts,
    animal,
    animal_forms,
    assets,
    gateways,
    herd,
    implant_forms,
    recording,
    sign_in,
    studies,
    study_results,
    upload,
)
from ingest_api.pages.visits import require_sign_in

router = APIRouter(include_in_schema=False)

for module in (assets, sign_in):
    router.include_router(module.router)

for module in (
    herd,
    animal,
    animal_forms,
    alerts,
    recording,
    studies,
    study_results,
    gateways,
    implant_forms,
    upload,
):
    router.include_router(module.router, dependencies=[Depends(require_sign_in)])
