"""One connection to a strap: its commands, and the frames that arrive between their answers."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from gateway.ble.connection import Connection, GattNotification
from gateway.context import GatewayContext
from gateway.devices.strap.frames import FrameError, Sensor, SensorFrame, SensorStream
from gateway.errors import DeviceError

_TRIES = 3

# Two minutes of the fastest stream. A strap that sends more is not heard any further.
_MAX_FRAMES = 20_000


class NoAnswerError(DeviceError):
    """A strap took a command and never answered it."""


@dataclass(frozen=True)
class StrapStatus:
    firmware: str
    battery_percent: int | None


class StrapSession(ABC):
    # Whether a frame's stamp is the time of its last sample. Otherwise it is that of its first.
    stamps_last: ClassVar[bool]
    command_uuid: ClassVar[str]

    def __init__(self, context: GatewayContext, connection: Connection) -> None:
        self.streams: dict[Sensor, SensorStream] = {}
        self._context = context
        self._connection = connection

    @abstractmethod
    async def open(self, serial: str) -> StrapStatus:
        """Subscribe to the strap's notifications, and read how it is doing."""

    @abstractmethod
    async def start(self, sensor: Sensor) -> None:
        """Start a stream, and put it in `streams`."""

    @abstractmethod
    async def stop(self, sensor: Sensor) -> None:
        """Stop a stream, whether or not it runs."""

    @abstractmethod
    def decode(self, notification: GattNotification) -> SensorFrame | None:
        """None for a notification that is no frame. Raises `FrameError` for one that cannot be read."""

    async def receive(self, limit_s: float) -> GattNotification:
        """The next notification, after keeping any frame in it. Raises as `Connection.receive` does."""
        notification = await self._connection.receive(limit_s)
        try:
            frame = self.decode(notification)
        except FrameError:
            self._context.health.counts.corrupt_packets += 1
            return notification

        if frame and (stream := self.streams.get(frame.sensor)) and len(stream.frames) < _MAX_FRAMES:
            stream.frames.append(frame)
            stream.arrivals_s.append(notification.arrived_at_s)
        return notification

    async def ask(self, what: str, command: bytes, is_answer: Callable[[GattNotification], bool]) -> bytes:
        """Send a command and return its answer. It is sent again while none comes."""
        for _ in range(_TRIES):
            await self._connection.write(self.command_uuid, command)
            deadline_s = time.monotonic() + self._context.timeouts.reply_s
            try:
                while time.monotonic() < deadline_s or self._connection.has_notifications:
                    if is_answer(notification := await self.receive(deadline_s - time.monotonic())):
                        return notification.value
            except TimeoutError:
                continue
        raise NoAnswerError(f"the strap does not answer when asked to {what}")
