"""The enrolled devices, and what the gateway remembers of each across restarts.

Enrolment and state are separate files, because `enroll` and the daemon are separate processes, and
each file has one writer. Reading and writing them blocks.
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


class DeviceState(BaseModel):
    """What is kept on disk of one device. Losing it loses no recording, only the certainty of some times."""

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
class EnrolledDevice:
    """One enrolled device. All but `state` starts afresh with the daemon; moments are `steady_s`."""

    serial: str
    state: DeviceState = field(default_factory=DeviceState)
    heard_at_s: float | None = None
    visited_at_s: float | None = None
    retry_at_s: float = 0.0
    failures: int = 0
    idle_visits: int = 0
    clock_is_set: bool = False
    problem: str | None = None
    # By number, why a recording stays on the device.
    left_behind: dict[int, str] = field(default_factory=dict)
    # By number, how many visits in a row got nothing of a recording.
    failed_attempts: dict[int, int] = field(default_factory=dict)

    def report(self) -> ImplantReport:
        state = self.state
        problem = self.problem or next(iter(self.left_behind.values()), None)
        return ImplantReport(
            serial=self.serial,
            battery_percent=state.battery_percent,
            rssi_dbm=state.rssi_dbm,
            last_contact_at=state.last_contact_at,
            missed_recordings=state.missed,
            pending_recordings=state.pending,
            schedule_revision=state.found_schedule.revision if state.found_schedule else None,
            problem=problem and sentence(problem),
        )


class EnrolledDevices:
    def __init__(self, folder: DataFolder) -> None:
        self._folder = folder
        # Replaced, never changed in place, so the event loop may read it while a thread refreshes.
        self.by_short_id: dict[int, EnrolledDevice] = {}

    def devices(self) -> list[EnrolledDevice]:
        return sorted(self.by_short_id.values(), key=lambda device: device.serial)

    def refresh(self) -> None:
        """Load what `enroll` and `forget` have done."""
        known = {file_stem(device.serial): device for device in self.by_short_id.values()}
        devices = [known.get(path.name) or self._load(path) for path in self._folder.enrolled.glob("?" * 8)]
        self.by_short_id = {short_id(device.serial): device for device in devices if device}

    def enroll(self, serial: str) -> None:
        path = self._folder.enrolled / file_stem(serial)
        if (holder := self._load(path)) and holder.serial != serial:
            raise GatewayError(
                f"{serial} advertises the same short id as {holder.serial}; enroll it on another gateway"
            )
        write_durably(path, f"{serial}\n".encode())

    def forget(self, serial: str) -> None:
        """The state stays, so that times are still certain if the device comes back."""
        path = self._folder.enrolled / file_stem(serial)
        if not path.exists():
            raise GatewayError(f"{serial!r} is not enrolled")
        path.unlink()
        sync_folder(path.parent)

    def save(self, device: EnrolledDevice) -> None:
        write_durably(self._state_path(device.serial), device.state.model_dump_json().encode())

    def _load(self, enrolment: Path) -> EnrolledDevice | None:
        try:
            serial = enrolment.read_text(encoding="utf-8", errors="replace").removesuffix("\n")
        except FileNotFoundError:
            return None
        if file_stem(serial) != enrolment.name:
            return None

        try:
            return EnrolledDevice(
                serial, DeviceState.model_validate_json(self._state_path(serial).read_bytes())
            )
        except FileNotFoundError:
            return EnrolledDevice(serial)
        except (OSError, ValidationError):
            logger.warning("%s: what was known of it cannot be read, and will be learned again", serial)
            return EnrolledDevice(serial)

    def _state_path(self, serial: str) -> Path:
        return self._folder.implants / f"{file_stem(serial)}.json"


def file_stem(serial: str) -> str:
    """A serial comes over the air, so it never becomes part of a path."""
    return f"{short_id(serial):08x}"
