from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal
from uuid import UUID

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import JSONResponse
from sqlalchemy import Connection

from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Note
from beatfold.store.db.paging import PageRequest
from beatfold.store.registry import animals
from beatfold.store.views import measurements
from beatfold.store.views.measurements import Search
from ingest_api.access import Reader
from ingest_api.dependencies import NameInPath, Transaction
from ingest_api.exports.fhir import codes, posted_search, resources, search
from ingest_api.exports.fhir.resources import Resource
from ingest_api.problems import FHIR_MEDIA_TYPE, FHIR_PATH

_DEFAULT_COUNT = 100
_MAX_COUNT = 1000


class FhirResponse(JSONResponse):
    media_type = FHIR_MEDIA_TYPE


router = APIRouter(prefix=FHIR_PATH, tags=["FHIR"], default_response_class=FhirResponse)

Repeated = Annotated[list[Note], Query(default_factory=list, max_length=10)]


@dataclass(frozen=True)
class _Wanted:
    """`page` is None where only the total is asked for."""

    page: PageRequest | None
    total: bool


async def _paging(
    count: Annotated[
        int, Query(alias="_count", ge=0, description=f"At most {_MAX_COUNT} come.")
    ] = _DEFAULT_COUNT,
    cursor: Annotated[Note | None, Query(alias="_cursor", description="Set by the `next` link.")] = None,
    summary: Annotated[
        Literal["count", "true", "text", "data", "false"] | None, Query(alias="_summary")
    ] = None,
    total: Annotated[Literal["none", "estimate", "accurate"] | None, Query(alias="_total")] = None,
) -> _Wanted:
    if count == 0 or summary == "count":
        return _Wanted(None, total=True)
    return _Wanted(PageRequest(min(count, _MAX_COUNT), cursor), total in ("estimate", "accurate"))


Paging = Annotated[_Wanted, Depends(_paging)]


@router.get("/metadata")
def get_fhir_capabilities(_: Reader, request: Request) -> Resource:
    return resources.capabilities(_base(request))


@router.get("/CodeSystem/markers")
def get_fhir_code_system(_: Reader) -> Resource:
    """The markers' own codes. Most have none in LOINC."""
    return resources.marker_codes()


@router.get("/CodeSystem/findings")
def get_fhir_finding_codes(_: Reader) -> Resource:
    """The kinds of rhythm finding."""
    return resources.finding_codes()


@router.get("/Patient")
def search_fhir_patients(
    caller: Reader,
    request: Request,
    paging: Paging,
    connection: Transaction,
    identifier: Repeated,
    ids: Annotated[list[Note], Query(alias="_id", default_factory=list, max_length=10)],
) -> Resource:
    search.refuse_unknown(request.query_params, search.PATIENT_PARAMETERS)

    choices = _referenced(connection, ids) + [
        {name for system, name in search.alternatives(value) if system in (None, codes.ANIMAL_SYSTEM)}
        for value in identifier
        if value
    ]
    among = _in_all(choices)
    total = animals.count(connection, within=caller.studies, among=among) if paging.total else None
    if paging.page is None:
        return _bundle(request, [], None, total)

    page = animals.page(connection, paging.page, within=caller.studies, among=among)
    return _bundle(request, [resources.patient(animal) for animal in page.items], page.next, total)


@router.get("/Patient/{patient_id}")
def get_fhir_patient(caller: Reader, patient_id: NameInPath, connection: Transaction) -> Resource:
    named = [_animal_id(connection, patient_id)]
    for animal in animals.page(connection, PageRequest(), within=caller.studies, among=named).items:
        return resources.patient(animal)
    raise NotFoundError("Patient", patient_id)


@router.get("/Observation")
def search_fhir_observations(
    caller: Reader,
    request: Request,
    paging: Paging,
    connection: Transaction,
    patient: Repeated,
    subject: Repeated,
    code: Repeated,
    category: Repeated,
    date: Repeated,
    sort: Annotated[Literal["date", "-date"], Query(alias="_sort")] = "date",
) -> Resource:
    """One Observation for each marker, and each kind of finding, of each analysed recording."""
    search.refuse_unknown(request.query_params, search.OBSERVATION_PARAMETERS)

    start, end = search.time_range(date)
    wanted = Search(
        search.markers(code, category),
        within=caller.studies,
        animals=_in_all(_referenced(connection, [*patient, *subject])),
        start=start,
        end=end,
        newest_first=sort == "-date",
    )
    total = measurements.count(connection, wanted) if paging.total else None
    found, cursor = measurements.find(connection, wanted, paging.page) if paging.page else ([], None)
    return _bundle(request, [resources.observation(measurement) for measurement in found], cursor, total)


@router.get("/Observation/{observation_id}")
def get_fhir_observation(caller: Reader, observation_id: NameInPath, connection: Transaction) -> Resource:
    with suppress(ValueError):
        recording_id = UUID(observation_id.partition(".")[0])
        named = (
            name
            for name in (*codes.OBSERVED, *codes.FINDINGS)
            if codes.observation_id(recording_id, name) == observation_id
        )
        wanted = Search(tuple(named), within=caller.studies, recording_id=recording_id)
        for measurement in measurements.find(connection, wanted, PageRequest())[0]:
            return resources.observation(measurement)
    raise NotFoundError("Observation", observation_id)


for _path, _search in (("/Patient", search_fhir_patients), ("/Observation", search_fhir_observations)):
    router.add_api_route(
        _path + posted_search.SUFFIX,
        _search,
        methods=["POST"],
        name=f"post_{_search.__name__}",
        route_class_override=posted_search.PostedSearch,
        openapi_extra={"requestBody": {"content": {posted_search.FORM_TYPE: {"schema": {"type": "object"}}}}},
    )


def _referenced(connection: Connection, parameters: Sequence[str]) -> list[set[str]]:
    """For each parameter, the animals that it names by id, by `Patient/id` or by full URL."""
    return [
        {_animal_id(connection, reference.rpartition("Patient/")[2]) for reference in value.split(",")}
        for value in parameters
        if value
    ]


def _in_all(choices: list[set[str]]) -> set[str] | None:
    return set.intersection(*choices) if choices else None


def _animal_id(connection: Connection, patient_id: str) -> str:
    is_digest = codes.DIGEST_ID.fullmatch(patient_id)
    return (is_digest and animals.id_with_digest(connection, bytes.fromhex(patient_id))) or patient_id


def _base(request: Request) -> str:
    return str(request.base_url).rstrip("/") + FHIR_PATH


def _bundle(request: Request, found: Sequence[Resource], cursor: str | None, total: int | None) -> Resource:
    next_url = cursor and str(request.url.include_query_params(_cursor=cursor))
    return resources.search_set(_base(request), found, str(request.url), next_url, total)
