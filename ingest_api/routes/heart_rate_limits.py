from fastapi import APIRouter

from beatfold.store.alerts import limits
from beatfold.store.alerts.limits import AnimalHeartRateLimits, HeartRateLimits, NewHeartRateLimits
from beatfold.store.auth import audit
from beatfold.store.registry import studies
from ingest_api.access import Scientist, VisibleAnimal, VisibleStudy
from ingest_api.dependencies import Transaction

router = APIRouter(prefix="/v1", tags=["Alerts"])


@router.get("/studies/{study_id}/heart-rate-limits")
def get_study_limits(study: VisibleStudy, connection: Transaction) -> HeartRateLimits:
    return limits.of_study(connection, study.id)


@router.put("/studies/{study_id}/heart-rate-limits")
def set_study_limits(
    caller: Scientist, study: VisibleStudy, new: NewHeartRateLimits, connection: Transaction
) -> HeartRateLimits:
    """The rates beyond which its animals are in alert, in place of their species'. `{}` takes them back."""
    studies.require_open(connection, study.id)
    audit.record(connection, caller.actor, "study.heart_rate_limits", study.id, new)
    return limits.set_for_study(connection, study.id, new)


@router.get("/animals/{animal_id}/heart-rate-limits")
def get_animal_limits(animal: VisibleAnimal, connection: Transaction) -> AnimalHeartRateLimits:
    return limits.of_animal(connection, animal.id)


@router.put("/animals/{animal_id}/heart-rate-limits")
def set_animal_limits(
    caller: Scientist, animal: VisibleAnimal, new: NewHeartRateLimits, connection: Transaction
) -> AnimalHeartRateLimits:
    """The rates beyond which it is in alert, in place of its study's, as for pacing. `{}` takes them back."""
    studies.require_open(connection, animal.study)
    audit.record(connection, caller.actor, "animal.heart_rate_limits", animal.id, new)
    return limits.set_for_animal(connection, animal.id, new)
