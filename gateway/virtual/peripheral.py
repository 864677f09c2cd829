"""Puts a virtual device on the air: advertising, GATT and pairing, on Bumble."""

import asyncio
import struct
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from bumble import hci, smp
from bumble.att import ATT_CID, Opcode
from bumble.core import AdvertisingData
from bumble.device import Connection
from bumble.gatt import Characteristic, Service
from bumble.keys import MemoryKeyStore, PairingKeys
from bumble.l2cap import L2CAP_PDU

from gateway.virtual.air import Air, VirtualController, host_of, new_device
from gateway.virtual.device import VirtualDevice

D = TypeVar("D", bound=VirtualDevice)

NOTIFICATION_HEAD = struct.Struct("<BH")

_NOTIFICATIONS_ON = b"\x01\x00"
_DISCOVERABLE_LE_ONLY = b"\x06"


def advertising_bytes(*fields: tuple[int, bytes]) -> bytes:
    return bytes(AdvertisingData([(AdvertisingData.Type.FLAGS, _DISCOVERABLE_LE_ONLY), *fields]))


class OneBond(MemoryKeyStore):
    """The profile's key store: one key, which serves whoever holds it, at any address."""

    async def update(self, name: str, keys: PairingKeys) -> None:
        self.all_keys = {name: keys}

    async def get(self, name: str) -> PairingKeys | None:
        return next(iter(self.all_keys.values()), None)


class Peripheral(ABC, Generic[D]):
    def __init__(
        self, virtual: D, air: Air, mtu: int, bonds: MemoryKeyStore, address: hci.Address | None
    ) -> None:
        self.virtual = virtual
        self.bonds = bonds
        self._air = air
        self._controller = VirtualController(virtual.serial, link=air)
        self.device = new_device(address or air.new_address(), host_of(self._controller))
        self.device.keystore = bonds
        self.device.gatt_server.max_mtu = mtu
        self.device.smp_manager.session_proxy = self._pairing_session()
        self.device.on(self.device.EVENT_CONNECTION, self._on_connection)
        self._changed = asyncio.Event()
        self._dropping = False

    @abstractmethod
    def advertising_data(self) -> bytes: ...

    @abstractmethod
    def services(self) -> list[Service]: ...

    def on_disconnection(self) -> None:
        self._changed.set()

    async def run(self) -> None:
        loop, virtual = asyncio.get_running_loop(), self.virtual
        self.device.add_services(self.services())
        await self.device.power_on()

        def on_change() -> None:
            loop.call_soon_threadsafe(self._changed.set)

        def drop_link() -> None:
            self._dropping = True
            loop.call_soon_threadsafe(self._controller.drop_links)

        virtual.on_change, virtual.drop_link = on_change, drop_link
        try:
            while True:
                self._changed.clear()
                await self._advertise()
                await self._changed.wait()
        finally:
            virtual.on_change = virtual.drop_link = lambda: None
            self._controller.le_legacy_advertiser.stop()

    def notify(self, characteristic: Characteristic[bytes], packet: bytes) -> None:
        """Send a packet through the air's interference to whoever has subscribed."""
        for connection in self.device.connections.values():
            subscription = self.device.gatt_server.subscribers.get(connection, {}).get(characteristic.handle)
            if subscription != _NOTIFICATIONS_ON or self._dropping:
                continue

            # Bumble's host formats each packet six times for a debug log that is off, so these go round it.
            head = NOTIFICATION_HEAD.pack(Opcode.ATT_HANDLE_VALUE_NOTIFICATION, characteristic.handle)
            for arriving in self.virtual.interference(packet):
                frame = bytes(L2CAP_PDU(ATT_CID, head + arriving))
                self._air.send_acl_data(
                    self._controller, connection.peer_address, connection.transport, frame
                )

    async def _advertise(self) -> None:
        advertiser = self._controller.le_legacy_advertiser
        if self._controller.le_connections:
            return
        if not self.virtual.is_present:
            advertiser.stop()
            return

        if advertiser.advertising_data:
            # In one step, so that no connection can come between the check above and the start.
            advertiser.advertising_data = self.advertising_data()
            advertiser.start()
        else:
            await self.device.start_advertising(advertising_data=self.advertising_data())
        # Bumble's controller takes this for milliseconds, where its host sends units of 0.625 ms.
        advertiser.advertising_interval_min = round(1000 * self.virtual.advertising_interval_s)

    def _on_connection(self, connection: Connection) -> None:
        self._dropping = False
        connection.on(connection.EVENT_DISCONNECTION, lambda _: self.on_disconnection())
        connection.on(connection.EVENT_PAIRING, lambda _: self.virtual.on_paired())

    def _pairing_session(self) -> type[smp.Session]:
        virtual, bonds = self.virtual, self.bonds

        class GuardedSession(smp.Session):
            def on_smp_pairing_request_command(self, command: smp.SMP_Pairing_Request_Command) -> None:
                is_secure = bool(command.auth_req & smp.AuthReq.SC)
                if virtual.accepts_pairing(has_bond=bool(bonds.all_keys), secure_connections=is_secure):
                    super().on_smp_pairing_request_command(command)
                else:
                    self.send_pairing_failed(smp.ErrorCode.PAIRING_NOT_SUPPORTED)

        return GuardedSession
