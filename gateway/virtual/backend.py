"""bleak's scanner and client over a Bumble device, behaving as BlueZ does where the gateway can tell."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from bleak import BleakClient, BleakScanner
from bleak.args import SizedBuffer
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient, NotifyCallback
from bleak.backends.descriptor import BleakGATTDescriptor
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, AdvertisementDataCallback, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError, BleakGATTProtocolError
from bumble import att, core, hci
from bumble.device import Advertisement, Connection, Device

from gateway.ble.radio import Radio

T = TypeVar("T")

_LARGEST_MTU = 517


class VirtualRadio(Radio):
    """The gateway's radio, with a powered Bumble device for its adapter."""

    def __init__(self, device: Device) -> None:
        super().__init__()
        self.device = device
        # Bumble hangs when two connections are made at once.
        self.connecting = asyncio.Lock()
        # What BlueZ would remember of each address: that it has a bond, and its services.
        self.bonded: set[str] = set()
        self.services_of: dict[hci.Address, set[str]] = {}

    async def load_bonds(self) -> None:
        assert self.device.keystore is not None
        self.bonded = {name for name, _ in await self.device.keystore.get_all()}

    def scanner(self, on_advertisement: AdvertisementDataCallback) -> BleakScanner:
        options: dict[str, Any] = {"radio": self}
        return BleakScanner(on_advertisement, backend=_Scanner, **options)

    def client(
        self,
        device: BLEDevice,
        services: Collection[str],
        on_drop: Callable[[BleakClient], None],
        limit_s: float,
    ) -> BleakClient:
        return BleakClient(device, on_drop, list(services), timeout=limit_s, backend=_Client, radio=self)

    async def connected_devices(self, services: Collection[str]) -> list[BLEDevice]:
        peers = [connection.peer_address for connection in self.device.connections.values()]
        return [
            _ble_device(peer) for peer in peers if self.services_of.get(peer, set(services)) & set(services)
        ]

    async def power_cycle(self) -> None:
        for connection in list(self.device.connections.values()):
            await connection.disconnect()
        await self.device.power_on()
        self.device.scanning = False  # Bumble does not notice that the reset has ended its scan

    @asynccontextmanager
    async def pairing_allowed(self, device: BLEDevice) -> AsyncIterator[None]:
        yield


class _Scanner(BaseBleakScanner):
    def __init__(
        self,
        detection_callback: AdvertisementDataCallback | None,
        service_uuids: list[str] | None,
        *_mode: object,
        radio: VirtualRadio,
        **_platform: object,
    ) -> None:
        super().__init__(detection_callback, service_uuids)
        self._radio = radio
        self._device = radio.device

    async def start(self) -> None:
        await self._radio.load_bonds()
        self._device.on(Device.EVENT_ADVERTISEMENT, self._on_advertisement)
        if not self._device.is_scanning:
            await self._device.start_scanning()

    async def stop(self) -> None:
        self._device.remove_listener(Device.EVENT_ADVERTISEMENT, self._on_advertisement)
        if not self._device.listeners(Device.EVENT_ADVERTISEMENT):  # as in BlueZ, scanners share one scan
            await self._device.stop_scanning()

    def _on_advertisement(self, heard: Advertisement) -> None:
        service_data = {
            str(uuid.UUID(bytes=value[:16][::-1])): value[16:]
            for field_type, value in heard.data.ad_structures
            if field_type == core.AdvertisingData.Type.SERVICE_DATA_128_BIT_UUID
        }
        name = dict(heard.data.ad_structures).get(core.AdvertisingData.Type.COMPLETE_LOCAL_NAME)
        properties = {"Paired": str(heard.address) in self._radio.bonded}
        local_name = name.decode(errors="replace") if name else None
        data = AdvertisementData(local_name, {}, service_data, [], None, heard.rssi, ("", properties))
        self.call_detection_callbacks(_ble_device(heard.address), data)


class _Client(BaseBleakClient):
    def __init__(self, device: BLEDevice, *, radio: VirtualRadio, services: set[str], **options: Any) -> None:
        super().__init__(device, **options)
        self._radio = radio
        self._peer: hci.Address = device.details
        self._wanted_services = services
        self._connection: Connection | None = None
        self._dropped: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @property
    def is_connected(self) -> bool:
        return self._connection is not None and not self._dropped.done()

    @property
    def mtu_size(self) -> int:
        return self._connected().att_mtu

    async def connect(self, pair: bool, **kwargs: Any) -> None:
        # Bumble cannot be cancelled halfway through connecting, so that part always runs to its end.
        opening = asyncio.create_task(self._open())
        try:
            await asyncio.shield(opening)
        except asyncio.CancelledError:
            await asyncio.gather(opening, return_exceptions=True)
            raise

        connection = self._connected()
        await self._call(connection.gatt_client.request_mtu(_LARGEST_MTU))
        if await self._is_bonded() and not connection.is_encrypted:
            await self._call(connection.encrypt())
        self.services = await self._call(self._discover(connection))
        if pair:
            await self.pair()

    async def disconnect(self) -> None:
        if self.is_connected:
            with suppress(BleakError):
                await self._call(self._connected().disconnect())

    async def pair(self, *args: Any, **kwargs: Any) -> None:
        if not await self._is_bonded():
            await self._call(self._connected().pair())
            self._radio.bonded.add(str(self._peer))

    async def unpair(self) -> None:
        if self._radio.device.keystore and await self._is_bonded():
            await self._radio.device.keystore.delete(str(self._peer))
            self._radio.bonded.discard(str(self._peer))

    async def read_gatt_char(self, characteristic: BleakGATTCharacteristic, **kwargs: Any) -> bytearray:
        return bytearray(await self._call(self._connected().gatt_client.read_value(characteristic.handle)))

    async def read_gatt_descriptor(self, descriptor: BleakGATTDescriptor, **kwargs: Any) -> bytearray:
        return bytearray(await self._call(self._connected().gatt_client.read_value(descriptor.handle)))

    async def write_gatt_char(
        self, characteristic: BleakGATTCharacteristic, data: SizedBuffer, response: bool
    ) -> None:
        await self._call(
            self._connected().gatt_client.write_value(characteristic.handle, bytes(data), response)
        )

    async def write_gatt_descriptor(self, descriptor: BleakGATTDescriptor, data: SizedBuffer) -> None:
        await self._call(self._connected().gatt_client.write_value(descriptor.handle, bytes(data), True))

    async def start_notify(
        self, characteristic: BleakGATTCharacteristic, callback: NotifyCallback, **kwargs: Any
    ) -> None:
        client = self._connected().gatt_client
        await self._call(client.subscribe(characteristic.obj, lambda value: callback(bytearray(value))))

    async def stop_notify(self, characteristic: BleakGATTCharacteristic) -> None:
        await self._call(self._connected().gatt_client.unsubscribe(characteristic.obj))

    async def _open(self) -> None:
        device = self._radio.device
        async with self._radio.connecting:
            try:
                connection = device.find_connection_by_bd_addr(self._peer) or await device.connect(
                    self._peer, timeout=self._timeout
                )
            except core.TimeoutError as error:
                raise TimeoutError from error

        if device.connections.get(connection.handle) is not connection:
            raise BleakError("the link dropped")
        connection.on(connection.EVENT_DISCONNECTION, self._on_drop)
        self._connection = connection

    async def _discover(self, connection: Connection) -> BleakGATTServiceCollection:
        found = BleakGATTServiceCollection()
        remotes = {_uuid_text(each.uuid): each for each in await connection.gatt_client.discover_services()}
        self._radio.services_of[self._peer] = set(remotes)
        for service_uuid in self._wanted_services & remotes.keys():
            remote = remotes[service_uuid]
            service = BleakGATTService(remote, remote.handle, service_uuid)
            found.add_service(service)
            for proxy in await remote.discover_characteristics():
                properties: Any = str(proxy.properties).lower().replace("_", "-").split("|")
                found.add_characteristic(
                    BleakGATTCharacteristic(
                        proxy, proxy.handle, _uuid_text(proxy.uuid), properties, lambda: 20, service
                    )
                )
        return found

    async def _call(self, work: Awaitable[T]) -> T:
        """Bumble shows a dropped link as a cancellation, or not at all. bleak's callers expect an error."""
        task = asyncio.ensure_future(work)
        either: list[asyncio.Future[Any]] = [task, self._dropped]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()

        if not task.done() or task.cancelled():
            raise BleakError("the link dropped")
        try:
            return task.result()
        except att.ATT_Error as error:
            raise BleakGATTProtocolError(error.error_code) from error
        except core.BaseBumbleError as error:
            raise BleakError(str(error)) from error

    async def _is_bonded(self) -> bool:
        keystore = self._radio.device.keystore
        return keystore is not None and await keystore.get(str(self._peer)) is not None

    def _connected(self) -> Connection:
        if self._connection is None or self._dropped.done():
            raise BleakError("the link dropped")
        return self._connection

    def _on_drop(self, _reason: int) -> None:
        self._dropped.set_result(None)
        if self._disconnected_callback:
            self._disconnected_callback()


def _uuid_text(value: core.UUID) -> str:
    return str(uuid.UUID(bytes=value.to_bytes(force_128=True)[::-1]))


def _ble_device(address: hci.Address) -> BLEDevice:
    return BLEDevice(address.to_string(with_type_qualifier=False), None, address)
