"""The virtual implant's advertisement and GATT service."""

import uuid

from bumble import hci
from bumble.att import Attribute, AttributeValue
from bumble.core import AdvertisingData
from bumble.device import Connection
from bumble.gatt import Characteristic, Service

from gateway.devices.implant.profile.service import (
    CONTROL_UUID,
    INFO_UUID,
    SERVICE_UUID,
    STATUS_UUID,
    STREAM_UUID,
)
from gateway.virtual.air import Air
from gateway.virtual.implant import VirtualImplant
from gateway.virtual.peripheral import NOTIFICATION_HEAD, OneBond, Peripheral, advertising_bytes

# The largest that ATT has a use for. A packet costs Bumble the same whatever its size.
MTU = 515


def advertising_data(implant: VirtualImplant) -> bytes:
    service_data = uuid.UUID(SERVICE_UUID).bytes[::-1] + implant.advertisement().encode()
    return advertising_bytes((AdvertisingData.Type.SERVICE_DATA_128_BIT_UUID, service_data))


class ImplantPeripheral(Peripheral[VirtualImplant]):
    def __init__(
        self, implant: VirtualImplant, air: Air, mtu: int = MTU, address: hci.Address | None = None
    ) -> None:
        super().__init__(implant, air, mtu, OneBond(), address)
        can = Characteristic.Properties
        self._stream: Characteristic[bytes] = Characteristic(
            STREAM_UUID, can.NOTIFY, Attribute.Permissions(0)
        )

    def advertising_data(self) -> bytes:
        return advertising_data(self.virtual)

    def services(self) -> list[Service]:
        can, may = Characteristic.Properties, Attribute.Permissions
        info = AttributeValue(read=lambda _: self.virtual.info().encode())
        status = AttributeValue(read=lambda _: self.virtual.status().encode())
        control = AttributeValue(write=self._on_command)
        characteristics: list[Characteristic[bytes]] = [
            Characteristic(INFO_UUID, can.READ, may.READABLE, info),
            Characteristic(STATUS_UUID, can.READ, may.READABLE | may.READ_REQUIRES_ENCRYPTION, status),
            Characteristic(CONTROL_UUID, can.WRITE, may.WRITEABLE | may.WRITE_REQUIRES_ENCRYPTION, control),
            self._stream,
        ]
        return [Service(SERVICE_UUID, characteristics)]

    def _on_command(self, connection: Connection, written: bytes) -> None:
        # The packets go out before the write's own response, as they may on a real link.
        for packet in self.virtual.answer(written, connection.att_mtu - NOTIFICATION_HEAD.size):
            self.notify(self._stream, packet)
