"""What the demo runs: a scenario with its implants, and the ids of the recordings that it has sent."""

import threading
from collections.abc import Sequence
from datetime import datetime
from typing import Protocol
from uuid import UUID

from sqlalchemy import Connection

from beatfold.recording import Recording
from beatfold.store.registry import animals, assignments
from gateway.virtual.implant import VirtualImplant

STUDY = "demo"


class Feed:
    """Shared by the thread that makes recordings and the one that waits for their analyses."""

    def __init__(self) -> None:
        self.ids: list[UUID] = []
        self.failures: list[str] = []
        self.stopping = threading.Event()

    def over_ble(self, implant: VirtualImplant, recording: Recording) -> None:
        if stored := implant.add(recording):
            self.ids.append(stored.id)
        else:
            self.failures.append(f"the virtual implant {implant.serial} is full")


class Scenario(Protocol):
    """A simulated study, or a folder of files."""

    description: str
    implants: Sequence[VirtualImplant]
    expected: int  # recordings; an estimate is enough

    def set_up(self, connection: Connection) -> None:
        """Create the study and its animals."""

    def send(self, feed: Feed, url: str, token: str) -> None:
        """Send every recording on its way, unless `feed.stopping` is set. Runs in a thread."""

    def keep_recording(self, feed: Feed) -> None:
        """Go on recording until `feed.stopping` is set."""


def add_animal(
    connection: Connection, animal: animals.NewAnimal, implant: VirtualImplant, since: datetime
) -> None:
    animals.create(connection, animal)
    assignments.create(
        connection, assignments.NewAssignment(implant=implant.serial, animal=animal.id, starts_at=since)
    )
