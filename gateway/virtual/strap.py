"""What the virtual straps share: a wearer, a clock, and streams that run off their nominal rates."""

import asyncio
import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from beatfold.recording import Floats, Recording
from gateway.devices.driver import VIRTUAL_FIRMWARE
from gateway.devices.strap.frames import Sensor
from gateway.virtual.device import VirtualDevice

# Gives the signals that begin at a Unix time, in mV and g. A stream that outlasts them starts them again.
Wearer = Callable[[float], Recording]

# A frame is ready this many seconds after the first stream's start.
TimedFrame = tuple[float, bytes]

# The accelerometer of a real H10 ran at 204.0 to 204.7 Hz within two minutes.
_WANDER = 0.0015
_WANDER_PERIOD_S = 100.0


class VirtualStrap(VirtualDevice, ABC):
    """Use it on the event loop. `speed` sends the frames that many times sooner, with the same stamps."""

    def __init__(
        self, serial: str, wearer: Wearer, *, battery_percent: int = 100, speed: float = 1.0
    ) -> None:
        super().__init__(serial, battery_percent)
        self.firmware = VIRTUAL_FIRMWARE
        # What its own clock shows now, in seconds, is the Unix time less this.
        self.woke_at_s = time.time()
        self.first_frame_delay_s = 0.0
        self._wearer = wearer
        self._speed = speed
        self._streams: dict[Sensor, asyncio.Task[None]] = {}
        self._began_s = 0.0
        self._signals: asyncio.Future[Recording] | None = None

    @staticmethod
    @abstractmethod
    def serial_of(number: int) -> str:
        """A serial in this kind's form."""

    @abstractmethod
    def frames(
        self, sensor: Sensor, signals: Recording, clock_s: float, from_s: float
    ) -> Iterator[TimedFrame]:
        """The frames from `from_s` into `signals`, at whose start the strap's clock showed `clock_s`."""

    @property
    def running(self) -> set[Sensor]:
        return set(self._streams)

    def start_stream(self, sensor: Sensor, send: Callable[[bytes], None]) -> None:
        if not self._streams:
            self._began_s = time.time() + self.first_frame_delay_s
            self._signals = asyncio.ensure_future(asyncio.to_thread(self._wearer, self._began_s))
        from_s = max(0.0, time.time() - self._began_s)
        self._streams[sensor] = asyncio.create_task(self._stream(sensor, from_s, send))

    def stop_stream(self, sensor: Sensor) -> None:
        if task := self._streams.pop(sensor, None):
            task.cancel()

    def stop_streams(self) -> None:
        for sensor in Sensor:
            self.stop_stream(sensor)

    async def _stream(self, sensor: Sensor, from_s: float, send: Callable[[bytes], None]) -> None:
        assert self._signals is not None
        began_s, signals = self._began_s, await asyncio.shield(self._signals)
        for ready_s, frame in self.frames(sensor, signals, began_s - self.woke_at_s, from_s):
            await asyncio.sleep(max(0.0, began_s + ready_s / self._speed - time.time()))
            send(frame)


def sampled(
    signals: Recording, sensor: Sensor, rate_hz: float, count: int, from_s: float
) -> Iterator[tuple[Floats, Floats]]:
    """Frame after frame without end: the times of `count` samples, and a column of values for each axis."""
    sources = []
    for channel in signals.of_kind(sensor.value[0]):
        # A moving average stands for the sensor's anti-aliasing filter.
        width = max(1, round(channel.rate_hz / rate_hz / 2)) | 1
        padded = np.pad(channel.values(), width // 2, "edge")
        values = np.convolve(padded, np.ones(width) / width, "valid")
        sources.append((np.arange(len(values)) / channel.rate_hz, values))
    if not sources:
        return

    wander_s = _WANDER * _WANDER_PERIOD_S / (2 * np.pi) if sensor is Sensor.ACCELERATION else 0.0
    for first in itertools.count(0, count):
        even_s = (first + np.arange(count)) / rate_hz
        times_s = from_s + even_s + wander_s * np.sin(2 * np.pi * even_s / _WANDER_PERIOD_S)
        yield (
            times_s,
            np.stack([np.interp(times_s % signals.duration_s, *source) for source in sources], axis=1),
        )
