"""Who may use a route, and what they may see. Anything that a token may not see is a 404."""

from typing import Annotated
from uuid import UUID

from fastapi import Depends, Path, Request, Security
from fastapi.security import HTTPBearer, SecurityScopes

from beatfold.store.auth.tokens import Role, Token
from beatfold.store.db.errors import NotFoundError
from beatfold.store.recordings import catalog
from beatfold.store.recordings.catalog import StoredRecording
from beatfold.store.registry import animals, names, studies
from beatfold.store.registry.animals import Animal
from beatfold.store.registry.studies import Study
from ingest_api.dependencies import NameInPath, Transaction
from ingest_api.problems import Problem

# The roles of a route that names none. They are not given as scopes, because FastAPI would then add them to
# the documented roles of every admin's route that depends on `VisibleAnimal` or the like.
READERS = [Role.ADMIN.value, Role.SCIENTIST.value, Role.VIEWER.value]

# Only for the OpenAPI document: `RequestGuard` has checked the token already.
_BEARER = HTTPBearer(scheme_name="token", description="From `beatfold token create`.", auto_error=False)


async def _caller(request: Request, roles: SecurityScopes, _: Annotated[object, Depends(_BEARER)]) -> Token:
    token: Token = request.state.token
    allowed = roles.scopes or READERS
    if token.role not in allowed:
        needed = " or ".join(allowed)
        raise Problem(403, "wrong_role", f"this needs the role {needed}; the token has the role {token.role}")
    return token


Admin = Annotated[Token, Security(_caller, scopes=[Role.ADMIN])]
Scientist = Annotated[Token, Security(_caller, scopes=[Role.ADMIN, Role.SCIENTIST])]
Reader = Annotated[Token, Security(_caller)]
Uploader = Annotated[Token, Security(_caller, scopes=[Role.ADMIN, Role.SCIENTIST, Role.GATEWAY])]
GatewayCaller = Annotated[Token, Security(_caller, scopes=[Role.GATEWAY])]

AnimalId = Annotated[NameInPath, Path(description="Percent-encoded, a slash too.", examples=["Pig 7"])]
StudyId = Annotated[NameInPath, Path(examples=["hf-2026"])]


def visible_animal(caller: Reader, animal_id: AnimalId, connection: Transaction) -> Animal:
    animal = animals.find(connection, animal_id) or animals.resolve(connection, animal_id)
    if animal is None or not caller.may_see(animal.study):
        raise NotFoundError(
            "animal", animal_id, names.similar_animal(connection, animal_id, within=caller.studies)
        )
    if animal.id != animal_id:
        raise NotFoundError("animal", animal_id, animal.id)  # it was renamed or merged
    return animal


def _visible_study(caller: Reader, study_id: StudyId, connection: Transaction) -> Study:
    if not caller.may_see(study_id):
        raise NotFoundError("study", study_id)
    return studies.get(connection, study_id)


def _visible_recording(caller: Reader, recording_id: UUID, connection: Transaction) -> StoredRecording:
    recording = catalog.get(connection, recording_id)
    if not caller.may_see(recording.study):
        raise NotFoundError("recording", recording_id)
    return recording


VisibleAnimal = Annotated[Animal, Depends(visible_animal)]
VisibleStudy = Annotated[Study, Depends(_visible_study)]
VisibleRecording = Annotated[StoredRecording, Depends(_visible_recording)]
