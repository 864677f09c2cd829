from fastapi import APIRouter

from beatfold.store.auth import audit
from beatfold.store.db.fields import Name
from beatfold.store.db.paging import Page
from beatfold.store.registry import animals
from beatfold.store.registry.animals import Animal, AnimalChange, NewAnimal
from ingest_api.access import Admin, Reader, VisibleAnimal
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1/animals", tags=["Animals"])


@router.get("")
def list_animals(
    caller: Reader,
    paging: Paging,
    connection: Transaction,
    study: Name | None = None,
    group: Name | None = None,
) -> Page[Animal]:
    return animals.page(connection, paging, within=caller.studies, study=study, group=group)


@router.post("", status_code=201)
def create_animal(caller: Admin, new: NewAnimal, connection: Transaction) -> Animal:
    """Files that a gateway has already sent for this name join the animal."""
    audit.record(connection, caller.actor, "animal.create", new.id, new)
    return animals.create(connection, new)


@router.get("/{animal_id}")
def get_animal(animal: VisibleAnimal) -> Animal:
    return animal


@router.patch("/{animal_id}")
def update_animal(
    caller: Admin, animal: VisibleAnimal, change: AnimalChange, connection: Transaction
) -> Animal:
    """With another study or species, its recordings are analysed under the settings that then hold."""
    audit.record(connection, caller.actor, "animal.update", animal.id, change)
    return animals.update(connection, animal.id, change)


@router.delete("/{animal_id}", status_code=204)
def delete_animal(caller: Admin, animal: VisibleAnimal, connection: Transaction) -> None:
    """Only an animal with no recordings and no assignments can be deleted."""
    audit.record(connection, caller.actor, "animal.delete", animal.id, animal)
    animals.remove(connection, animal.id)
