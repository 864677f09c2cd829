"""A virtual Movesense with GSP version 1. Its payloads are laid out as those captured from real sensors."""

import re
from collections.abc import Callable, Iterator

import numpy as np
from bumble.att import Attribute, AttributeValue
from bumble.core import AdvertisingData
from bumble.device import Connection
from bumble.gatt import Characteristic, Service
from bumble.keys import MemoryKeyStore

from beatfold.formats.sbem import ECG_MV_PER_COUNT
from beatfold.recording import Recording
from gateway.devices.movesense import gsp
from gateway.devices.movesense.gsp import GspOpcode, Packet
from gateway.devices.strap.frames import Sensor
from gateway.virtual.air import Air
from gateway.virtual.peripheral import Peripheral, advertising_bytes
from gateway.virtual.strap import TimedFrame, VirtualStrap, Wearer, sampled

MTU = 161

_PATHS = {
    Sensor.ECG: re.compile(r"/Meas/ECG/(125|128|200|250|256|500|512)(/mV)?"),
    Sensor.ACCELERATION: re.compile(r"/Meas/Acc/(13|26|52|104|208|416|833|1666)()"),
}
_BAD_REQUEST, _NOT_FOUND, _CONFLICT = 400, 404, 409

# Measured on a real sensor: "52 Hz" ran at 50.2.
_TRUE_SHARE = {Sensor.ECG: 1.0, Sensor.ACCELERATION: 50.2 / 52}
_ECG_SAMPLES = 16
_ECG_RANGE_MV = 32.767
# The first packets of a real ECG saturate.
_SATURATED_S = 0.1

# Real sensors send 13 packets of acceleration a second up to 104 Hz. Above that, their size is not known.
_ACCELERATION_PACKETS_HZ = 13
_MOST_ACCELERATION_SAMPLES = 16
_SPLIT_BYTES = 150


class VirtualMovesense(VirtualStrap):
    """`has_millivolts` is whether it knows the ECG path that came with firmware 2.3."""

    def __init__(
        self, serial: str, wearer: Wearer, *, battery_percent: int = 100, speed: float = 1.0
    ) -> None:
        super().__init__(serial, wearer, battery_percent=battery_percent, speed=speed)
        self.has_millivolts = True
        # Each sensor's reference, rate, and whether its path ends in /mV.
        self._subscriptions: dict[Sensor, tuple[int, int, bool]] = {}

    @staticmethod
    def serial_of(number: int) -> str:
        return f"{number:012d}"

    def accepts_pairing(self, *, has_bond: bool, secure_connections: bool) -> bool:
        return False

    def answer(self, command: bytes, send: Callable[[bytes], None]) -> bytes:
        """The notification for one write. The packets of a stream go to `send`."""
        opcode, reference = command[:2].ljust(2, b"\0")
        head, path = bytes([Packet.ANSWER, reference]), command[2:].rstrip(b"\0").decode(errors="replace")
        if opcode == GspOpcode.HELLO:
            texts = (self.serial, "Movesense MD", "00:00:00:00:00:00", "virtual", self.firmware)
            return head + bytes([gsp.VERSION]) + "".join(f"{text}\0" for text in texts).encode()

        status, data = _BAD_REQUEST, b""
        if opcode == GspOpcode.GET:
            status, data = (
                (gsp.OK, bytes([self.battery_percent])) if path == gsp.BATTERY_PATH else (_NOT_FOUND, b"")
            )
        elif opcode == GspOpcode.SUBSCRIBE:
            status = self._subscribe(reference, path, send)
        elif opcode == GspOpcode.UNSUBSCRIBE:
            named = [sensor for sensor in self.running if self._subscriptions[sensor][0] == reference]
            for sensor in named:
                self.stop_stream(sensor)
            status = gsp.OK if named else _NOT_FOUND
        return head + gsp.STATUS.pack(status) + data

    def frames(
        self, sensor: Sensor, signals: Recording, clock_s: float, from_s: float
    ) -> Iterator[TimedFrame]:
        reference, rate_hz, in_microvolts = self._subscriptions[sensor]
        count = min(rate_hz // _ACCELERATION_PACKETS_HZ, _MOST_ACCELERATION_SAMPLES)
        count = _ECG_SAMPLES if sensor is Sensor.ECG else count

        for times_s, values in sampled(signals, sensor, rate_hz * _TRUE_SHARE[sensor], count, from_s):
            if sensor is Sensor.ACCELERATION:
                body = (values * gsp.STANDARD_GRAVITY).astype("<f4").tobytes()
            else:
                values[times_s < from_s + _SATURATED_S] = _ECG_RANGE_MV
                step_mv, dtype = (0.001, "<i2") if in_microvolts else (ECG_MV_PER_COUNT, "<i4")
                body = np.rint(values.clip(-_ECG_RANGE_MV, _ECG_RANGE_MV) / step_mv).astype(dtype).tobytes()

            payload = gsp.STAMP.pack(int(1000 * (clock_s + times_s[0])) % 2**32) + body
            yield times_s[-1], bytes([Packet.DATA, reference]) + payload[:_SPLIT_BYTES]
            if len(payload) > _SPLIT_BYTES:
                yield times_s[-1], bytes([Packet.MORE_DATA, reference]) + payload[_SPLIT_BYTES:]

    def _subscribe(self, reference: int, path: str, send: Callable[[bytes], None]) -> int:
        for sensor, pattern in _PATHS.items():
            if (found := pattern.fullmatch(path)) and (self.has_millivolts or not found[2]):
                if sensor in self.running:
                    return _CONFLICT
                self._subscriptions[sensor] = reference, int(found[1]), bool(found[2])
                self.start_stream(sensor, send)
                return gsp.OK
        return _NOT_FOUND


class MovesensePeripheral(Peripheral[VirtualMovesense]):
    def __init__(self, strap: VirtualMovesense, air: Air) -> None:
        super().__init__(strap, air, MTU, MemoryKeyStore(), None)
        can, may = Characteristic.Properties, Attribute.Permissions
        self._notifications: Characteristic[bytes] = Characteristic(gsp.NOTIFY_UUID, can.NOTIFY, may(0))

    def advertising_data(self) -> bytes:
        return advertising_bytes(
            (AdvertisingData.Type.INCOMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, b"\xf3\xfd"),
            (AdvertisingData.Type.COMPLETE_LOCAL_NAME, f"Movesense {self.virtual.serial}".encode()),
        )

    def services(self) -> list[Service]:
        can, may = Characteristic.Properties, Attribute.Permissions
        value = AttributeValue(write=self._on_command)
        commands: Characteristic[bytes] = Characteristic(gsp.COMMAND_UUID, can.WRITE, may.WRITEABLE, value)
        return [Service(gsp.SERVICE_UUID, [commands, self._notifications])]

    def on_disconnection(self) -> None:
        self.virtual.stop_streams()
        super().on_disconnection()

    async def run(self) -> None:
        try:
            await super().run()
        finally:
            self.virtual.stop_streams()

    def _on_command(self, _connection: Connection, written: bytes) -> None:
        def send(packet: bytes) -> None:
            self.notify(self._notifications, packet)

        send(self.virtual.answer(written, send))
