"""The driver for the Polar H10: an ECG at 130 Hz, and acceleration at 200 Hz."""

import re

import numpy as np

from gateway.ble import standard
from gateway.ble.connection import Connection, GattNotification
from gateway.context import GatewayContext
from gateway.devices.driver import Advertised, Identity
from gateway.devices.polar import pmd
from gateway.devices.polar.pmd import PmdAnswer, PmdMeasurement, PmdOpcode, PmdStatus, Setting
from gateway.devices.strap.driver import StrapDriver
from gateway.devices.strap.frames import Sensor, SensorFrame, SensorStream
from gateway.devices.strap.session import StrapSession, StrapStatus
from gateway.errors import DeviceError
from gateway.health.state import sentence

MEASUREMENTS = {Sensor.ECG: PmdMeasurement.ECG, Sensor.ACCELERATION: PmdMeasurement.ACCELERATION}
_SENSORS = {measurement: sensor for sensor, measurement in MEASUREMENTS.items()}

# Samples are in µV and in mg, but for this format, whose factor gives g.
_FORMAT_IN_G = 0x80


class PolarSession(StrapSession):
    stamps_last = True
    command_uuid = pmd.CONTROL_UUID

    def __init__(self, context: GatewayContext, connection: Connection) -> None:
        super().__init__(context, connection)
        self._factors: dict[Sensor, float] = {}

    async def open(self, serial: str) -> StrapStatus:
        battery_percent = standard.percent(
            await self._connection.read_if_offered(standard.BATTERY_LEVEL_UUID)
        )
        firmware = await _firmware(self._connection)
        await self._connection.subscribe(pmd.CONTROL_UUID)
        await self._connection.subscribe(pmd.DATA_UUID)
        return StrapStatus(firmware, battery_percent)

    async def start(self, sensor: Sensor) -> None:
        offered = pmd.decode_settings((await self._command(PmdOpcode.LIST_SETTINGS, sensor)).parameters)
        # Heart sounds are small and fast, so they need the highest rate and the narrowest range.
        chosen: pmd.Settings = {
            setting: [min(values) if setting is Setting.RANGE_G else max(values)]
            for setting, values in offered.items()
            if values
        }
        if chosen.get(Setting.RATE_HZ, [0])[0] <= 0:
            raise DeviceError(f"the strap offers no rate for its {sensor}")

        rate_hz, settings = chosen[Setting.RATE_HZ][0], pmd.encode_settings(chosen)
        self.streams[sensor] = SensorStream(rate_hz)
        answer = await self._command(PmdOpcode.START, sensor, settings, PmdStatus.ALREADY_SO)
        if answer.status == PmdStatus.ALREADY_SO:
            # Someone left it running, with settings that are not known.
            await self.stop(sensor)
            self.streams[sensor] = SensorStream(rate_hz)
            answer = await self._command(PmdOpcode.START, sensor, settings)
        self._factors[sensor] = next(
            iter(pmd.decode_settings(answer.parameters).get(Setting.FACTOR, [])), 1.0
        )

    async def stop(self, sensor: Sensor) -> None:
        await self._command(PmdOpcode.STOP, sensor, also_fine=PmdStatus.ALREADY_SO)

    def decode(self, notification: GattNotification) -> SensorFrame | None:
        if notification.uuid != pmd.DATA_UUID:
            return None
        raw = pmd.decode_frame(notification.value)
        sensor = _SENSORS[raw.measurement]
        scale = self._factors.get(sensor, 1.0) if raw.is_delta else 1.0
        if raw.format != _FORMAT_IN_G:
            scale /= 1000
        return SensorFrame(sensor, raw.stamp_ns / 1e9, (raw.samples * scale).astype(np.float32))

    async def _command(
        self, opcode: PmdOpcode, sensor: Sensor, settings: bytes = b"", also_fine: PmdStatus = PmdStatus.OK
    ) -> PmdAnswer:
        head = bytes([opcode, MEASUREMENTS[sensor]])
        what = f"{opcode.name.lower().replace('_settings', ' the settings of')} its {sensor}"

        # BlueZ also hands a read of the control characteristic to its subscribers, so the head is checked.
        def is_answer(notification: GattNotification) -> bool:
            return notification.uuid == pmd.CONTROL_UUID and notification.value[:3] == bytes(
                [pmd.ANSWER, *head]
            )

        answer = PmdAnswer.decode(await self.ask(what, head + settings, is_answer))
        if answer.status not in (PmdStatus.OK, also_fine):
            raise DeviceError(f"the strap refuses to {what}: {answer.status_text}")
        return answer


class PolarH10Driver(StrapDriver):
    kind = "polar-h10"
    services = (pmd.SERVICE_UUID, standard.BATTERY_SERVICE_UUID, standard.DEVICE_INFORMATION_UUID)
    bonds = True
    name = re.compile(r"Polar H10 ([0-9A-F]{8})")
    session = PolarSession

    async def identify(self, connection: Connection, advertised: Advertised) -> Identity:
        assert advertised.serial is not None
        return Identity(advertised.serial, await _firmware(connection))

    async def check_access(self, connection: Connection) -> None:
        features = await connection.read(pmd.CONTROL_UUID)
        wanted = sum(1 << measurement for measurement in PmdMeasurement)
        if len(features) < 2 or features[0] != pmd.FEATURES or features[1] & wanted != wanted:
            raise DeviceError("the strap does not offer both an ECG and acceleration")

        # Recent firmware takes commands only over an encrypted link.
        await connection.subscribe(pmd.CONTROL_UUID)
        await connection.write(pmd.CONTROL_UUID, bytes([PmdOpcode.LIST_SETTINGS, PmdMeasurement.ECG]))


async def _firmware(connection: Connection) -> str:
    revision = await connection.read_if_offered(standard.SOFTWARE_REVISION_UUID)
    return sentence(revision.decode(errors="replace")).strip()
