"""The enrolled implants, and what the gateway remembers of each across restarts.

Enrolment and memory are separate files, because `enroll` and the daemon are separate processes, and
each file has one writer. Whatever reads or writes them blocks.
"""

import logging
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ValidationError

from beatfold.wire import ImplantReport
from gateway.devices.implant.profile.service import short_id
from gateway.devices.implant.profile.stream import ScheduleReport
from gateway.devices.implant.timeline import Anchor
from gateway.errors import GatewayError
from gateway.health.state import sentence
from gateway.spool.disk import sync_folder, write_durably
from gateway.spool.folder import DataFolder

logger = logging.getLogger(__name__)


class Memory(BaseModel):
    """Losing this loses no recording, only the certainty of some times."""

    epoch: int | None = None
    boot: int | None = None
    anchors: list[Anchor] = []
    wanted_schedule: ScheduleReport | None = None
    found_schedule: ScheduleReport | None = None
    battery_percent: int | None = None
    rssi_dbm: int | None = None
    last_contact_at: AwareDatetime | None = None
    missed: int | None = None
    pending: int | None = None


@dataclass
class Implant:
    """One enrolled implant. All but `memory` starts afresh with the daemon; moments are `steady_s`."""

    serial: str
    memory: Memory = field(default_factory=Memory)
    heard_at_s: float | None = None
    visited_at_s: float | None = None
    retry_at_s: float = 0.0
    failures: int = 0
    idle_visits: int = 0
    clock_is_set: bool = False
    problem: str | None = None
    # By number, why a recording stays on the implant.
    left_behind: dict[int, str] = field(default_factory=dict)
    # By number, how many visits in a row got nothing of a recording.
    stumbles: dict[int, int] = field(default_factory=dict)

    def report(self) -> ImplantReport:
        memory = self.memory
        problem = self.problem or next(iter(self.left_behind.values()), None)
        return ImplantReport(
            serial=self.serial,
            battery_percent=memory.battery_percent,
            rssi_dbm=memory.rssi_dbm,
            last_contact_at=memory.last_contact_at,
            missed_recordings=memory.missed,
            pending_recordings=memory.pending,
            schedule_revision=memory.found_schedule.revision if memory.found_schedule else None,
            problem=problem and sentence(problem),
        )


class Roster:
    def __init__(self, folder: DataFolder) -> None:
        self._folder = folder
        # Replaced, never changed in place, so the event loop may read it while a thread refreshes.
        self.by_short_id: dict[int, Implant] = {}

    def implants(self) -> list[Implant]:
        return sorted(self.by_short_id.values(), key=lambda implant: implant.serial)

    def refresh(self) -> None:
        """Take in what `enroll` and `forget` have done."""
        known = {file_stem(implant.serial): implant for implant in self.by_short_id.values()}
        implants = [known.get(path.name) or self._load(path) for path in self._folder.enrolled.glob("?" * 8)]
        self.by_short_id = {short_id(implant.serial): implant for implant in implants if implant}

    def enroll(self, serial: str) -> None:
        path = self._folder.enrolled / file_stem(serial)
        if (holder := self._load(path)) and holder.serial != serial:
            raise GatewayError(
                f"{serial} advertises the same short id as {holder.serial}; enroll it on another gateway"
            )
        write_durably(path, f"{serial}\n".encode())

    def forget(self, serial: str) -> None:
        """The memory stays, so that times are still certain if the implant comes back."""
        path = self._folder.enrolled / file_stem(serial)
        if not path.exists():
            raise GatewayError(f"{serial!r} is not enrolled")
        path.unlink()
        sync_folder(path.parent)

    def save(self, implant: Implant) -> None:
        write_durably(self._memory_path(implant.serial), implant.memory.model_dump_json().encode())

    def _load(self, enrolment: Path) -> Implant | None:
        try:
            serial = enrolment.read_text(encoding="utf-8", errors="replace").removesuffix("\n")
        except FileNotFoundError:
            return None
        if file_stem(serial) != enrolment.name:
            return None

        try:
            return Implant(serial, Memory.model_validate_json(self._memory_path(serial).read_bytes()))
        except FileNotFoundError:
            return Implant(serial)
        except (OSError, ValidationError):
            logger.warning("%s: what was known of it cannot be read, and will be learned again", serial)
            return Implant(serial)

    def _memory_path(self, serial: str) -> Path:
        return self._folder.implants / f"{file_stem(serial)}.json"


def file_stem(serial: str) -> str:
    """A serial comes over the air, so it never becomes part of a path."""
    return f"{short_id(serial):08x}"
