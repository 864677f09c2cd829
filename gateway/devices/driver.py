"""The interface behind which each kind of device stands. `gateway.devices.kinds` lists the drivers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from bleak.backends.scanner import AdvertisementData

from gateway.ble.connection import Connection
from gateway.collection.enrolled import EnrolledDevice
from gateway.collection.turn import Turn
from gateway.context import GatewayContext

# What a virtual device gives as its firmware, so that its recordings are marked as simulated.
VIRTUAL_FIRMWARE = "virtual"


@dataclass(frozen=True)
class Advertised:
    """What a device tells without a connection. None stands for what its kind does not tell."""

    short_id: int
    serial: str | None = None
    pending: int | None = None
    boot_low_byte: int | None = None


@dataclass(frozen=True)
class Identity:
    serial: str
    firmware: str


class DeviceDriver(ABC):
    """Stateless. The caller opens and closes the connection, and puts a time limit on every call."""

    kind: ClassVar[str]
    # The GATT services that it uses. The first is the one that only this kind has.
    services: ClassVar[tuple[str, ...]]
    # Whether it pairs. One that does is read only while the box holds its bond.
    bonds: ClassVar[bool]
    # Whether it stops advertising when it is not worn, so that silence says nothing of the adapter.
    sleeps: ClassVar[bool]

    @abstractmethod
    def recognize(self, data: AdvertisementData) -> Advertised | None:
        """None for a device of any other kind."""

    @abstractmethod
    async def identify(self, connection: Connection, advertised: Advertised) -> Identity:
        """Read who the device is, without pairing."""

    @abstractmethod
    async def check_access(self, connection: Connection) -> None:
        """After any pairing, try something that a visit needs. Raises if the device refuses it."""

    @abstractmethod
    def keep_schedule(self, context: GatewayContext, device: EnrolledDevice) -> bool:
        """Called at each tick, whether or not the device is in range. True if its state changed."""

    @abstractmethod
    def is_due(self, context: GatewayContext, device: EnrolledDevice, advertised: Advertised) -> bool:
        """Whether a visit now is worth the device's battery."""

    @abstractmethod
    async def visit(
        self, context: GatewayContext, device: EnrolledDevice, connection: Connection, turn: Turn
    ) -> None:
        """Put the device's recordings in the spool, and update its state. Raises what ended it early."""
