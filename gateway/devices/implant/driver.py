"""The driver for implants that speak Beatfold's own profile."""

from bleak.backends.scanner import AdvertisementData

from gateway.ble.connection import Connection
from gateway.collection.enrolled import IMPLANT_KIND, EnrolledDevice
from gateway.collection.turn import Turn
from gateway.context import GatewayContext
from gateway.devices.driver import Advertised, DeviceDriver, Identity
from gateway.devices.implant.link import Link
from gateway.devices.implant.profile.fields import ProfileError
from gateway.devices.implant.profile.service import (
    INFO_UUID,
    SERVICE_UUID,
    STATUS_UUID,
    Advertisement,
    Info,
    Status,
    low_byte,
)
from gateway.devices.implant.visit import visit


class ImplantDriver(DeviceDriver):
    kind = IMPLANT_KIND
    services = (SERVICE_UUID,)
    bonds = True
    sleeps = False

    def recognize(self, data: AdvertisementData) -> Advertised | None:
        try:
            found = Advertisement.decode(data.service_data[SERVICE_UUID])
        except (KeyError, ProfileError):
            return None
        return Advertised(found.short_id, pending=found.pending, boot_low_byte=found.boot_low_byte)

    async def identify(self, connection: Connection, advertised: Advertised) -> Identity:
        info = Info.decode(await connection.read(INFO_UUID))
        return Identity(info.serial, info.firmware)

    async def check_access(self, connection: Connection) -> None:
        Status.decode(await connection.read(STATUS_UUID))  # readable only over an encrypted link

    def keep_schedule(self, context: GatewayContext, device: EnrolledDevice) -> bool:
        """An implant keeps its own."""
        return False

    def is_due(self, context: GatewayContext, device: EnrolledDevice, advertised: Advertised) -> bool:
        state = device.state
        return (
            device.visited_at_s is None
            or device.failures > 0
            or context.clock.steady_s() - device.visited_at_s > context.timeouts.check_up_s
            or device.open_request(context.clock) is not None
            or state.boot is None
            or advertised.boot_low_byte != low_byte(state.boot)
            or state.wanted_schedule not in (None, state.found_schedule)
            or (not device.clock_is_set and context.clock.now().certain)
            or ((advertised.pending or 0) > len(device.left_behind) and context.collecting())
        )

    async def visit(
        self, context: GatewayContext, device: EnrolledDevice, connection: Connection, turn: Turn
    ) -> None:
        await visit(context, device, Link(connection, context.timeouts, context.health.counts), turn)
