from typing import Annotated

from fastapi import APIRouter, Query

from beatfold.store.auth import audit
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Name
from beatfold.store.db.paging import Page
from beatfold.store.registry import animals, endings, merging, names
from beatfold.store.registry.animals import Animal, AnimalChange, NewAnimal
from beatfold.store.registry.endings import Departure
from beatfold.store.registry.merging import Merging, Renaming
from ingest_api.access import Admin, Reader, Scientist, VisibleAnimal
from ingest_api.dependencies import Paging, Transaction
from ingest_api.warnings import Warn

router = APIRouter(prefix="/v1/animals", tags=["Animals"])


@router.get("")
def list_animals(
    caller: Reader,
    paging: Paging,
    connection: Transaction,
    study: Name | None = None,
    group: Name | None = None,
    left: Annotated[bool | None, Query(description="Whether it has died or left the study.")] = None,
) -> Page[Animal]:
    return animals.page(connection, paging, within=caller.studies, study=study, group=group, left=left)


@router.post("", status_code=201)
def create_animal(caller: Admin, new: NewAnimal, connection: Transaction, warnings: Warn) -> Animal:
    """Files that a gateway has already sent for this name join the animal."""
    warnings.check_name("animal", new.id, [names.similar_animal(connection, new.id)])
    warnings.check_name("group", new.group, names.groups(connection, new.study))
    audit.record(connection, caller.actor, "animal.create", new.id, new)
    return animals.create(connection, new)


@router.get("/{animal_id}")
def get_animal(animal: VisibleAnimal) -> Animal:
    return animal


@router.patch("/{animal_id}")
def update_animal(
    caller: Admin, animal: VisibleAnimal, change: AnimalChange, connection: Transaction, warnings: Warn
) -> Animal:
    """With another study or species, its recordings are analysed under the settings that then hold."""
    after = animal.model_copy(update=change.given())
    if (after.study, after.group) != (animal.study, animal.group):
        warnings.check_name("group", after.group, names.groups(connection, after.study, without=animal.id))
    audit.record(connection, caller.actor, "animal.update", animal.id, change)
    return animals.update(connection, animal.id, change)


@router.delete("/{animal_id}", status_code=204)
def delete_animal(caller: Admin, animal: VisibleAnimal, connection: Transaction) -> None:
    """Only an animal with no recordings and no assignments can be deleted."""
    audit.record(connection, caller.actor, "animal.delete", animal.id, animal)
    animals.remove(connection, animal.id)


@router.post("/{animal_id}/rename")
def rename_animal(
    caller: Admin, animal: VisibleAnimal, renaming: Renaming, connection: Transaction
) -> Animal:
    """It keeps its recordings, alerts and events. Files that still come under the old name go to it."""
    audit.record(connection, caller.actor, "animal.rename", animal.id, renaming)
    audit.record(connection, caller.actor, "animal.renamed_from", renaming.to, animal)
    return merging.rename(connection, animal.id, renaming.to)


@router.post("/{animal_id}/merge")
def merge_animal(caller: Admin, animal: VisibleAnimal, merge: Merging, connection: Transaction) -> Animal:
    """Its recordings, assignments and events go to the other animal, which is returned, and it is deleted."""
    audit.record(connection, caller.actor, "animal.merge", animal.id, merge)
    audit.record(connection, caller.actor, "animal.merged_from", merge.into, animal)
    return merging.merge(connection, animal.id, merge.into)


@router.put("/{animal_id}/departure")
def set_departure(
    caller: Scientist, animal: VisibleAnimal, departure: Departure, connection: Transaction
) -> Animal:
    """It died or left the study. It leaves the herd, its assignments and alerts end, and its data stay."""
    audit.record(connection, caller.actor, "departure.set", animal.id, departure)
    return endings.set_departure(connection, animal.id, departure)


@router.delete("/{animal_id}/departure", status_code=204)
def delete_departure(caller: Scientist, animal: VisibleAnimal, connection: Transaction) -> None:
    """It has not left after all. Its assignments go on, and what was recorded since joins it."""
    if animal.left_at is None:
        raise NotFoundError("departure of the animal", animal.id)
    audit.record(connection, caller.actor, "departure.delete", animal.id, animal)
    endings.set_departure(connection, animal.id, None)
