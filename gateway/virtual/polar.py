"""A virtual Polar H10. Its answers and the layout of its frames are those captured from real straps."""

from collections.abc import Callable, Iterator

import numpy as np
from bumble.att import ATT_Error, Attribute, AttributeValue, ErrorCode
from bumble.core import AdvertisingData
from bumble.device import Connection
from bumble.gatt import Characteristic, Service
from bumble.keys import MemoryKeyStore
from numpy.typing import ArrayLike

from beatfold.recording import Recording
from gateway.devices.polar import pmd
from gateway.devices.polar.driver import MEASUREMENTS
from gateway.devices.polar.pmd import PmdOpcode, PmdStatus, Setting
from gateway.devices.strap.frames import FrameError, Sensor
from gateway.virtual.air import Air
from gateway.virtual.peripheral import Peripheral, advertising_bytes
from gateway.virtual.strap import TimedFrame, VirtualStrap, Wearer, sampled

MTU = 232
FEATURES = bytes([pmd.FEATURES, 0b101]) + bytes(15)

_OFFERED: dict[Sensor, pmd.Settings] = {
    Sensor.ECG: {Setting.RATE_HZ: [130], Setting.BITS: [14]},
    Sensor.ACCELERATION: {
        Setting.RATE_HZ: [25, 50, 100, 200],
        Setting.BITS: [16],
        Setting.RANGE_G: [2, 4, 8],
    },
}
_WRONG = {
    Setting.RATE_HZ: PmdStatus.WRONG_RATE,
    Setting.BITS: PmdStatus.WRONG_BITS,
    Setting.RANGE_G: PmdStatus.WRONG_RANGE,
}

# Measured on a real strap: "130 Hz" ran at 129.97, and "200 Hz" at 204.4.
_TRUE_SHARE = {Sensor.ECG: 129.97 / 130, Sensor.ACCELERATION: 204.4 / 200}
_SAMPLES_A_FRAME = {Sensor.ECG: 73, Sensor.ACCELERATION: 36}
_ECG_RANGE_MV = 20.0

# Its ECG starts this far off, and decays with this time constant.
_START_MV, _DECAY_S = 10.0, 0.4

# Its clock shows 2019-01-01 when it wakes, in nanoseconds since 2000.
_WAKE_NS = 599_616_000_000_000_000


class VirtualPolarH10(VirtualStrap):
    """As on real straps, a stream that is not stopped runs on after the link has gone."""

    def __init__(
        self, serial: str, wearer: Wearer, *, battery_percent: int = 100, speed: float = 1.0
    ) -> None:
        super().__init__(serial, wearer, battery_percent=battery_percent, speed=speed)
        self.chosen: dict[Sensor, pmd.Settings] = {}

    @staticmethod
    def serial_of(number: int) -> str:
        return f"{number:08d}"

    def answer(self, command: bytes, mtu: int, send: Callable[[bytes], None]) -> bytes:
        """The indication for one write to the control characteristic. Frames go to `send`."""
        opcode, measurement = command[:2].ljust(2, b"\0")
        head = bytes([pmd.ANSWER, opcode, measurement])
        sensor = next((sensor for sensor, each in MEASUREMENTS.items() if each == measurement), None)
        if opcode not in list(PmdOpcode):
            return head + bytes([PmdStatus.UNKNOWN_OPCODE])
        if sensor is None:
            return head + bytes([PmdStatus.UNKNOWN_MEASUREMENT])
        if mtu < MTU:
            return head + bytes([PmdStatus.MTU_TOO_SMALL])

        status, parameters = PmdStatus.OK, b""
        if opcode == PmdOpcode.LIST_SETTINGS:
            parameters = pmd.encode_settings(_OFFERED[sensor])
        elif (opcode == PmdOpcode.START) == (sensor in self.running):
            status = PmdStatus.ALREADY_SO
        elif opcode == PmdOpcode.STOP:
            self.stop_stream(sensor)
        elif (status := self._choose(sensor, command[2:])) is PmdStatus.OK:
            self.start_stream(sensor, send)
            parameters = bytes([sensor is Sensor.ACCELERATION])
        return head + bytes([status, 0]) + parameters

    def frames(
        self, sensor: Sensor, signals: Recording, clock_s: float, from_s: float
    ) -> Iterator[TimedFrame]:
        chosen = self.chosen[sensor]
        rate_hz = chosen[Setting.RATE_HZ][0] * _TRUE_SHARE[sensor]
        for times_s, values in sampled(signals, sensor, rate_hz, _SAMPLES_A_FRAME[sensor], from_s):
            if sensor is Sensor.ECG:
                values = values + _START_MV * np.exp((from_s - times_s[:, None]) / _DECAY_S)
            limit = _ECG_RANGE_MV if sensor is Sensor.ECG else chosen[Setting.RANGE_G][0]
            stamp_ns = _WAKE_NS + round(1e9 * (clock_s + times_s[-1]))
            yield times_s[-1], encode_frame(sensor, stamp_ns, np.rint(1000 * values.clip(-limit, limit)))

    def _choose(self, sensor: Sensor, settings: bytes) -> PmdStatus:
        try:
            chosen = pmd.decode_settings(settings)
        except FrameError:
            return PmdStatus.WRONG_PARAMETER
        if chosen.keys() != _OFFERED[sensor].keys():
            return PmdStatus.WRONG_PARAMETER
        for setting, values in chosen.items():
            if len(values) != 1 or values[0] not in _OFFERED[sensor][setting]:
                return _WRONG[setting]
        self.chosen[sensor] = chosen
        return PmdStatus.OK


def encode_frame(sensor: Sensor, stamp_ns: int, samples: ArrayLike) -> bytes:
    """`samples` are in µV or mg, with a column for each axis."""
    if sensor is Sensor.ECG:
        frame_format, body = 0, np.asarray(samples, "<i4").reshape(-1, 1).view(np.uint8)[:, :3].tobytes()
    else:
        frame_format, body = 1, np.asarray(samples, "<i2").tobytes()
    return pmd.FRAME_HEAD.pack(MEASUREMENTS[sensor], stamp_ns, frame_format) + body


class PolarPeripheral(Peripheral[VirtualPolarH10]):
    def __init__(self, strap: VirtualPolarH10, air: Air) -> None:
        super().__init__(strap, air, MTU, MemoryKeyStore(), None)
        can, may = Characteristic.Properties, Attribute.Permissions
        control = AttributeValue(read=lambda _: FEATURES, write=self._on_command)
        self._control: Characteristic[bytes] = Characteristic(
            pmd.CONTROL_UUID, can.READ | can.WRITE | can.INDICATE, may.READABLE | may.WRITEABLE, control
        )
        self._data: Characteristic[bytes] = Characteristic(pmd.DATA_UUID, can.NOTIFY, may(0))

    def advertising_data(self) -> bytes:
        return advertising_bytes(
            (AdvertisingData.Type.INCOMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, b"\x0d\x18"),
            (AdvertisingData.Type.COMPLETE_LOCAL_NAME, f"Polar H10 {self.virtual.serial}".encode()),
        )

    def services(self) -> list[Service]:
        def readable(uuid: str, value: Callable[[], bytes]) -> Characteristic[bytes]:
            can, may = Characteristic.Properties, Attribute.Permissions
            return Characteristic(uuid, can.READ, may.READABLE, AttributeValue(read=lambda _: value()))

        strap = self.virtual
        return [
            Service(
                "180A", [readable("2A24", lambda: b"H10"), readable("2A28", lambda: strap.firmware.encode())]
            ),
            Service("180F", [readable("2A19", lambda: bytes([strap.battery_percent]))]),
            Service(pmd.SERVICE_UUID, [self._control, self._data]),
        ]

    async def run(self) -> None:
        try:
            await super().run()
        finally:
            self.virtual.stop_streams()

    def _on_command(self, connection: Connection, written: bytes) -> None:
        if not connection.is_encrypted:
            raise ATT_Error(ErrorCode.INSUFFICIENT_AUTHENTICATION)
        answer = self.virtual.answer(
            written, connection.att_mtu, lambda frame: self.notify(self._data, frame)
        )
        connection.cancel_on_disconnection(self.device.indicate_subscriber(connection, self._control, answer))
