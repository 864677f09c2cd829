"""The virtual twin of each kind of device, and the air that they share."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from gateway.ble.deadlines import cancel_and_wait
from gateway.devices.movesense.driver import MovesenseDriver
from gateway.devices.polar.driver import PolarH10Driver
from gateway.virtual.air import Air
from gateway.virtual.device import VirtualDevice
from gateway.virtual.implant import VirtualImplant
from gateway.virtual.implant_gatt import MTU, ImplantPeripheral
from gateway.virtual.movesense import MovesensePeripheral, VirtualMovesense
from gateway.virtual.peripheral import Peripheral
from gateway.virtual.polar import PolarPeripheral, VirtualPolarH10
from gateway.virtual.strap import VirtualStrap

STRAPS: dict[str, type[VirtualStrap]] = {
    PolarH10Driver.kind: VirtualPolarH10,
    MovesenseDriver.kind: VirtualMovesense,
}


@asynccontextmanager
async def on_the_air(devices: Sequence[VirtualDevice], mtu: int = MTU) -> AsyncIterator[Air]:
    """`mtu` is the implants'. A strap has that of its real kind."""
    air = Air()
    tasks = [asyncio.create_task(_peripheral(device, air, mtu).run()) for device in devices]
    try:
        yield air
    finally:
        await cancel_and_wait(*tasks)


def _peripheral(device: VirtualDevice, air: Air, mtu: int) -> Peripheral[Any]:
    match device:
        case VirtualImplant():
            return ImplantPeripheral(device, air, mtu)
        case VirtualPolarH10():
            return PolarPeripheral(device, air)
        case VirtualMovesense():
            return MovesensePeripheral(device, air)
    raise TypeError(f"{type(device).__name__} has no peripheral")
