from fastapi import APIRouter

from beatfold.store.auth import audit
from beatfold.store.db.fields import Name, RowId
from beatfold.store.db.paging import Page
from beatfold.store.registry import assignments
from beatfold.store.registry.assignments import Assignment, AssignmentChange, NewAssignment
from ingest_api.access import Admin, Reader
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1/assignments", tags=["Implants"])


@router.get("")
def list_assignments(
    caller: Reader,
    paging: Paging,
    connection: Transaction,
    implant: Name | None = None,
    animal: Name | None = None,
) -> Page[Assignment]:
    return assignments.page(connection, paging, within=caller.studies, implant=implant, animal=animal)


@router.post("", status_code=201)
def create_assignment(caller: Admin, new: NewAssignment, connection: Transaction) -> Assignment:
    """The implant's recordings in the span join the animal, those that have already arrived too."""
    assignment = assignments.create(connection, new)
    audit.record(connection, caller.actor, "assignment.create", assignment.id, assignment)
    return assignment


@router.patch("/{assignment_id}")
def update_assignment(
    caller: Admin, assignment_id: RowId, change: AssignmentChange, connection: Transaction
) -> Assignment:
    """End or correct it. Recordings move with it."""
    audit.record(connection, caller.actor, "assignment.update", assignment_id, change)
    return assignments.update(connection, assignment_id, change)


@router.delete("/{assignment_id}", status_code=204)
def delete_assignment(caller: Admin, assignment_id: RowId, connection: Transaction) -> None:
    """Its recordings are kept, with no animal."""
    removed = assignments.remove(connection, assignment_id)
    audit.record(connection, caller.actor, "assignment.delete", assignment_id, removed)
