"""Puts a virtual implant on the air: advertising, the GATT service and pairing, on Bumble."""

import asyncio
import struct
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from bumble.att import ATT_CID, Attribute, AttributeValue, Opcode
from bumble.core import AdvertisingData
from bumble.device import Connection
from bumble.gatt import Characteristic, Service
from bumble.l2cap import L2CAP_PDU

from gateway.ble.deadlines import cancel_and_wait
from gateway.devices.implant.profile.service import (
    CONTROL_UUID,
    INFO_UUID,
    SERVICE_UUID,
    STATUS_UUID,
    STREAM_UUID,
)
from gateway.virtual.air import Air, VirtualController, host_of, new_device
from gateway.virtual.implant import VirtualImplant

# The largest that ATT has a use for. A packet costs Bumble the same whatever its size.
MTU = 515

_NOTIFICATION = struct.Struct("<BH")
_NOTIFICATIONS_ON = b"\x01\x00"
_ADVERTISING_INTERVAL_MS = 500
_DISCOVERABLE_LE_ONLY = b"\x06"


def advertising_data(implant: VirtualImplant) -> bytes:
    service_data = uuid.UUID(SERVICE_UUID).bytes[::-1] + implant.advertisement().encode()
    fields = [
        (AdvertisingData.Type.FLAGS, _DISCOVERABLE_LE_ONLY),
        (AdvertisingData.Type.SERVICE_DATA_128_BIT_UUID, service_data),
    ]
    return bytes(AdvertisingData(fields))


class Peripheral:
    def __init__(self, implant: VirtualImplant, air: Air, mtu: int) -> None:
        self._implant = implant
        self._air = air
        self._controller = VirtualController(implant.serial, link=air)
        self._device = new_device(air.new_address(), host_of(self._controller))
        self._device.gatt_server.max_mtu = mtu
        self._changed = asyncio.Event()
        self._dropping = False

        can, may = Characteristic.Properties, Attribute.Permissions
        self._stream: Characteristic[bytes] = Characteristic(STREAM_UUID, can.NOTIFY, may(0))
        info = AttributeValue(read=lambda _: implant.info().encode())
        status = AttributeValue(read=lambda _: implant.status().encode())
        control = AttributeValue(write=self._on_command)
        characteristics: list[Characteristic[bytes]] = [
            Characteristic(INFO_UUID, can.READ, may.READABLE, info),
            Characteristic(STATUS_UUID, can.READ, may.READABLE | may.READ_REQUIRES_ENCRYPTION, status),
            Characteristic(CONTROL_UUID, can.WRITE, may.WRITEABLE | may.WRITE_REQUIRES_ENCRYPTION, control),
            self._stream,
        ]
        self._device.add_service(Service(SERVICE_UUID, characteristics))
        self._device.on(self._device.EVENT_CONNECTION, self._on_connection)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        implant = self._implant
        await self._device.power_on()

        def on_change() -> None:
            loop.call_soon_threadsafe(self._changed.set)

        def drop_link() -> None:
            self._dropping = True
            loop.call_soon_threadsafe(self._controller.drop_links)

        implant.on_change, implant.drop_link = on_change, drop_link
        try:
            while True:
                self._changed.clear()
                await self._advertise()
                await self._changed.wait()
        finally:
            implant.on_change = implant.drop_link = lambda: None
            self._controller.le_legacy_advertiser.stop()

    async def _advertise(self) -> None:
        advertiser = self._controller.le_legacy_advertiser
        if self._controller.le_connections:
            return
        if advertiser.advertising_data:
            # In one step, so that no connection can come between the check above and the start.
            advertiser.advertising_data = advertising_data(self._implant)
            advertiser.start()
        else:
            await self._device.start_advertising(
                advertising_data=advertising_data(self._implant),
                advertising_interval_min=_ADVERTISING_INTERVAL_MS,
                advertising_interval_max=_ADVERTISING_INTERVAL_MS,
            )

    def _on_connection(self, connection: Connection) -> None:
        self._dropping = False
        connection.on(connection.EVENT_DISCONNECTION, lambda _: self._changed.set())

    def _on_command(self, connection: Connection, written: bytes) -> None:
        packets = self._implant.answer(written, connection.att_mtu - _NOTIFICATION.size)
        subscription = self._device.gatt_server.subscribers.get(connection, {}).get(self._stream.handle)
        if subscription != _NOTIFICATIONS_ON:
            return

        # The packets go out before the write's own response, as they may on a real link.
        for packet in packets:
            for arriving in () if self._dropping else self._implant.interference(packet):
                self._notify(connection, arriving)

    def _notify(self, connection: Connection, value: bytes) -> None:
        # Bumble's host formats each packet six times for a debug log that is off, so these go round it.
        notification = _NOTIFICATION.pack(Opcode.ATT_HANDLE_VALUE_NOTIFICATION, self._stream.handle) + value
        frame = bytes(L2CAP_PDU(ATT_CID, notification))
        self._air.send_acl_data(self._controller, connection.peer_address, connection.transport, frame)


@asynccontextmanager
async def on_the_air(implants: Sequence[VirtualImplant], mtu: int = MTU) -> AsyncIterator[Air]:
    air = Air()
    tasks = [asyncio.create_task(Peripheral(implant, air, mtu).run()) for implant in implants]
    try:
        yield air
    finally:
        await cancel_and_wait(*tasks)
