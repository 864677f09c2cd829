"""The interface behind which each kind of device stands. `gateway.devices.kinds` lists the drivers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from bleak.backends.scanner import AdvertisementData

from gateway.ble.connection import Connection
from gateway.collection.enrolled import EnrolledDevice
from gateway.collection.turn import Turn
from gateway.context import Context


@dataclass(frozen=True)
class Advertised:
    """What a device tells without a connection. None stands for what its kind does not tell."""

    short_id: int
    pending: int | None = None
    boot_low_byte: int | None = None


@dataclass(frozen=True)
class Identity:
    serial: str
    firmware: str


class Driver(ABC):
    """Stateless. The caller opens and closes the connection, and puts a time limit on every call."""

    kind: ClassVar[str]
    # The GATT services that it uses. The first is the one that only this kind has.
    services: ClassVar[tuple[str, ...]]

    @abstractmethod
    def recognize(self, data: AdvertisementData) -> Advertised | None:
        """None for a device of any other kind."""

    @abstractmethod
    async def identify(self, connection: Connection) -> Identity:
        """Read who the device is, without pairing."""

    @abstractmethod
    async def pair(self, connection: Connection) -> None:
        """Bond with the device, and check that the bond works."""

    @abstractmethod
    def is_due(self, context: Context, device: EnrolledDevice, advertised: Advertised) -> bool:
        """Whether a visit now is worth the device's battery."""

    @abstractmethod
    async def visit(
        self, context: Context, device: EnrolledDevice, connection: Connection, turn: Turn
    ) -> None:
        """Put the device's recordings in the spool, and update its state. Raises what ended it early."""
