"""The driver for Movesense sensors: an ECG at 500 Hz, and acceleration at 208 Hz unless set otherwise."""

import re
from contextlib import suppress

from gateway.ble import standard
from gateway.ble.connection import Connection, GattNotification
from gateway.context import GatewayContext
from gateway.devices.driver import Advertised, Identity
from gateway.devices.movesense import gsp
from gateway.devices.movesense.gsp import GspOpcode, Packet
from gateway.devices.strap.driver import StrapDriver
from gateway.devices.strap.frames import Sensor, SensorFrame, SensorStream
from gateway.devices.strap.session import NoAnswerError, StrapSession, StrapStatus
from gateway.errors import DeviceError

ECG_RATE_HZ = 500

# A reference names a command's answer and its stream. The streams' are fixed, so any visit can stop them.
_HELLO, _BATTERY = 1, 2
_REFERENCES = {Sensor.ECG: 10, Sensor.ACCELERATION: 11}
_SENSORS = {reference: sensor for sensor, reference in _REFERENCES.items()}

# A payload of this many bytes is continued in the next notification. No whole payload has this length.
_SPLIT_BYTES = 150

_STAMP_RANGE_MS = 2**32
_HELLO_S = 10.0


class MovesenseSession(StrapSession):
    stamps_last = False
    command_uuid = gsp.COMMAND_UUID

    def __init__(self, context: GatewayContext, connection: Connection) -> None:
        super().__init__(context, connection)
        self._in_microvolts = True
        self._first_stamp_ms: int | None = None
        self._first_parts: dict[Sensor, bytes] = {}

    async def open(self, serial: str) -> StrapStatus:
        await self._connection.subscribe(gsp.NOTIFY_UUID)
        hello = gsp.Hello.decode(await self._command("say hello", GspOpcode.HELLO, _HELLO))
        if hello.serial != serial:
            raise DeviceError(f"the sensor that advertises as {serial} is {hello.serial}")

        answer = await self._command("give its battery level", GspOpcode.GET, _BATTERY, gsp.BATTERY_PATH)
        status, level = gsp.decode_answer(answer)
        return StrapStatus(hello.firmware, standard.percent(level) if status == gsp.OK else None)

    async def start(self, sensor: Sensor) -> None:
        if sensor is Sensor.ACCELERATION:
            rate_hz = self._context.settings.movesense_acceleration_hz
            status = await self._subscribe(sensor, f"/Meas/Acc/{rate_hz}", rate_hz)
        else:
            status = await self._subscribe(sensor, f"/Meas/ECG/{ECG_RATE_HZ}/mV", ECG_RATE_HZ)
            if status != gsp.OK:  # the path came with firmware 2.3
                self._in_microvolts = False
                status = await self._subscribe(sensor, f"/Meas/ECG/{ECG_RATE_HZ}", ECG_RATE_HZ)

        if status != gsp.OK:
            advice = "; take its battery out for a moment" if status == gsp.TOO_MANY_REQUESTS else ""
            raise DeviceError(f"the sensor refuses to start its {sensor} with status {status}{advice}")

    async def stop(self, sensor: Sensor) -> None:
        # The sensor has taken the write, and it is not known to answer for a stream that does not run.
        with suppress(NoAnswerError):
            await self._command(f"stop its {sensor}", GspOpcode.UNSUBSCRIBE, _REFERENCES[sensor])

    def decode(self, notification: GattNotification) -> SensorFrame | None:
        value = notification.value
        if len(value) < 2 or value[0] not in (Packet.DATA, Packet.MORE_DATA) or value[1] not in _SENSORS:
            return None

        sensor, payload = _SENSORS[value[1]], value[2:]
        first_part = self._first_parts.pop(sensor, None)
        if value[0] == Packet.MORE_DATA:
            if first_part is None:
                return None
            payload = first_part + payload
        elif len(payload) == _SPLIT_BYTES:
            self._first_parts[sensor] = payload
            return None

        if sensor is Sensor.ECG:
            stamp_ms, samples = gsp.decode_ecg(payload, in_microvolts=self._in_microvolts)
        else:
            stamp_ms, samples = gsp.decode_acceleration(payload)
        return SensorFrame(sensor, self._unwrapped_s(stamp_ms), samples)

    def _unwrapped_s(self, stamp_ms: int) -> float:
        """Seconds since the first frame. The stamps wrap after 49.7 days."""
        if self._first_stamp_ms is None:
            self._first_stamp_ms = stamp_ms
        half_ms = _STAMP_RANGE_MS // 2
        return ((stamp_ms - self._first_stamp_ms + half_ms) % _STAMP_RANGE_MS - half_ms) / 1000

    async def _subscribe(self, sensor: Sensor, path: str, rate_hz: int) -> int:
        what, reference = f"start its {sensor}", _REFERENCES[sensor]
        self.streams[sensor] = SensorStream(rate_hz)
        status, _ = gsp.decode_answer(await self._command(what, GspOpcode.SUBSCRIBE, reference, path))
        if status != gsp.OK:
            # The stream may be running already, since a command is repeated when its answer is lost.
            await self.stop(sensor)
            self.streams[sensor] = SensorStream(rate_hz)
            status, _ = gsp.decode_answer(await self._command(what, GspOpcode.SUBSCRIBE, reference, path))
        return status

    async def _command(self, what: str, opcode: GspOpcode, reference: int, path: str | None = None) -> bytes:
        head = bytes([Packet.ANSWER, reference])
        return await self.ask(what, gsp.command(opcode, reference, path), lambda each: each.value[:2] == head)


class MovesenseDriver(StrapDriver):
    kind = "movesense"
    services = (gsp.SERVICE_UUID,)
    bonds = False
    name = re.compile(r"Movesense ([0-9]{12})")
    session = MovesenseSession

    async def identify(self, connection: Connection, advertised: Advertised) -> Identity:
        if connection.client.services.get_service(gsp.SERVICE_UUID) is None:
            raise DeviceError("the sensor does not offer GSP; install Movesense's firmware 2.3 or later")
        await connection.subscribe(gsp.NOTIFY_UUID)
        await connection.write(gsp.COMMAND_UUID, gsp.command(GspOpcode.HELLO, _HELLO))
        while (answer := (await connection.receive(_HELLO_S)).value)[:2] != bytes([Packet.ANSWER, _HELLO]):
            pass
        hello = gsp.Hello.decode(answer)
        return Identity(hello.serial, hello.firmware)

    async def check_access(self, connection: Connection) -> None:
        """GSP is open to anyone in range, so the answer to Hello has shown all that there is to check."""
