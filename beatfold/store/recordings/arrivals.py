"""Deciding where a new recording goes: to which animal, and whether it counts or is kept as withdrawn."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, bindparam, select

from beatfold.recording import FileOrigin, ImplantOrigin, Recording
from beatfold.store.auth import audit
from beatfold.store.db import locks
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import check_id
from beatfold.store.db.tables import core
from beatfold.store.db.tables.core import assignments, recordings
from beatfold.store.recordings import files, placement
from beatfold.store.recordings.files import Copy, SourceFile
from beatfold.store.recordings.placement import WithdrawalCause
from beatfold.store.registry import animals, implants, names, studies


@dataclass
class Arrival:
    """`owner` is None for a recording that has no animal yet. With a `cause` it is stored as withdrawn."""

    owner: str | None = None
    study: str | None = None
    cause: WithdrawalCause | None = None
    replaces: list[UUID] = field(default_factory=list)  # copies of it whose time was only a guess
    warnings: list[str] = field(default_factory=list)


# Built once: an upload spends longer building a statement than Postgres spends running it.
_WEARER = (
    select(assignments.c.animal_id, core.animals.c.study_id, core.studies.c.closed_at)
    .select_from(assignments.join(core.animals).join(core.studies))
    .where(assignments.c.implant_serial == bindparam("serial"), implants.assigned_at(bindparam("time")))
)
_SAME_PLACE = select(recordings.c.id).where(
    recordings.c.animal_id == bindparam("animal"),
    recordings.c.recorded_at == bindparam("time"),
    recordings.c.implant_serial.is_(None),
    ~recordings.c.time_uncertain,
)


def from_implant(
    connection: Connection, origin: ImplantOrigin, recorded_at: datetime, within: Collection[str] | None
) -> Arrival:
    """The lock makes a second upload, a change of assignment and the study's closing wait for this one."""
    locks.hold(connection, "implant", origin.serial)
    wearer = connection.execute(_WEARER, {"serial": origin.serial, "time": recorded_at}).first()
    if within is not None and (wearer is None or wearer.study_id not in within):
        raise NotFoundError("animal with the implant", origin.serial)
    if wearer is None:
        implants.ensure(connection, origin.serial)
        return Arrival()
    return Arrival(
        wearer.animal_id, wearer.study_id, WithdrawalCause.STUDY_CLOSED if wearer.closed_at else None
    )


def from_file(
    connection: Connection, origin: FileOrigin, recorded_at: datetime, within: Collection[str] | None
) -> Arrival:
    locks.hold(connection, "files", origin.animal)
    animal = animals.resolve(connection, origin.animal)
    if within is not None and (animal is None or animal.study not in within):
        raise NotFoundError(
            "animal", origin.animal, names.similar_animal(connection, origin.animal, within=within)
        )
    if animal is None:
        return Arrival()

    arrival = Arrival(animal.id, animal.study, placement.cause_by_time(recorded_at, animal.left_at))
    if animal.id != origin.animal:
        arrival.warnings.append(f"{origin.animal!r} is now called {animal.id!r}")
    if studies.is_closed(connection, animal.study):
        arrival.cause = WithdrawalCause.STUDY_CLOSED
    return arrival


def with_new_animal(connection: Connection, name: str, *, simulated: bool, actor: str) -> Arrival:
    similar = names.similar_animal(connection, name)
    new = animals.NewAnimal(id=check_id(name), simulated=simulated)
    animal = animals.create(connection, new)
    audit.record(connection, actor, "animal.create", animal.id, new)

    warning = (
        f"a new animal {name!r} was made, though there is one called {similar!r}; merge them if they are one"
    )
    return Arrival(animal.id, animal.study, warnings=[warning] if similar else [])


def check_repeats(
    connection: Connection,
    arrival: Arrival,
    recording: Recording,
    digest: bytes | None,
    file: SourceFile,
    *,
    within: Collection[str] | None,
    is_strict: bool,
) -> None:
    """Look for the same samples among the recordings that count, and decide which copy is to count.

    Of one animal's copies, a certain time beats a guess, and otherwise the first copy stays. Two copies with
    different certain times both count unless `is_strict`, and so do copies in two animals. All get a warning.
    """
    if arrival.owner is None or arrival.cause or digest is None:
        return
    copies = files.copies_of_new(connection, recording, digest, arrival.owner, file, within)
    own = [copy for copy in copies if copy.animal == arrival.owner]
    is_guess = recording.time_uncertain or recording.recorded_at is None

    if own and not is_guess and all(copy.time_uncertain for copy in own):
        arrival.replaces = [copy.id for copy in own]
        arrival.warnings.append(f"{_describe(own[0])}; its time was a guess, so this copy replaces it")
    elif own and (is_strict or is_guess or any(copy.recorded_at == recording.recorded_at for copy in own)):
        arrival.cause = WithdrawalCause.REPEAT
        arrival.warnings.append(_describe(own[0]))
    elif copies:
        arrival.warnings.append(f"{_describe(copies[0])}; both count until one is withdrawn")


def rivals(connection: Connection, recording: Recording, arrival: Arrival) -> list[UUID]:
    """The files' recordings that a new one is in conflict with: those of the same animal and certain time."""
    if recording.time_uncertain or recording.recorded_at is None:
        return []
    return list(connection.scalars(_SAME_PLACE, {"animal": arrival.owner, "time": recording.recorded_at}))


def _describe(copy: Copy) -> str:
    time = f"{copy.recorded_at:%Y-%m-%d %H:%M} UTC"
    return f"the same samples were stored before for {copy.animal!r} at {time}, as {copy.id}"
