"""The two things that the gateway needs from BlueZ and bleak does not offer: an agent, and the power."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from dbus_fast import BusType, Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from gateway.errors import GatewayError

_AGENT_PATH = "/org/beatfold/agent"
_ADAPTER = "org.bluez.Adapter1"

# Time for the controller to lose its state.
_POWER_OFF_S = 1.0


@asynccontextmanager
async def pairing_agent(device_path: str) -> AsyncIterator[None]:
    """BlueZ bonds only while an agent is registered. This one lets one device pair, and no other."""
    async with _system_bus() as bus:
        bus.add_message_handler(partial(_answer_as_agent, device_path))
        agents = ("/org/bluez", "org.bluez.AgentManager1")
        await _call(bus, *agents, "RegisterAgent", "os", _AGENT_PATH, "NoInputNoOutput")
        await _call(bus, *agents, "RequestDefaultAgent", "o", _AGENT_PATH)
        yield  # BlueZ drops the agent when this connection closes


async def power_cycle(adapter: str | None) -> None:
    async with _system_bus() as bus:
        path = f"/org/bluez/{adapter}" if adapter else await _adapter_in_use(bus)
        power = (path, "org.freedesktop.DBus.Properties", "Set", "ssv", _ADAPTER, "Powered")
        await _call(bus, *power, Variant("b", False))
        try:
            await asyncio.sleep(_POWER_OFF_S)
        finally:
            await _call(bus, *power, Variant("b", True))


def _answer_as_agent(device_path: str, message: Message) -> Message | None:
    if message.message_type is not MessageType.METHOD_CALL or message.path != _AGENT_PATH:
        return None
    is_expected = message.member == "RequestAuthorization" and message.body == [device_path]
    if is_expected or message.member in ("Cancel", "Release"):
        return Message.new_method_return(message)
    return Message.new_error(
        message, "org.bluez.Error.Rejected", "only the device being enrolled may pair, by Just Works"
    )


async def _adapter_in_use(bus: MessageBus) -> str:
    """A powered one before any other, as bleak chooses."""
    (objects,) = await _call(bus, "/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects", "")
    adapters: list[str] = sorted(path for path, interfaces in objects.items() if _ADAPTER in interfaces)
    if not adapters:
        raise GatewayError("the box has no Bluetooth adapter")
    return max(adapters, key=lambda path: bool(objects[path][_ADAPTER]["Powered"].value))


@asynccontextmanager
async def _system_bus() -> AsyncIterator[MessageBus]:
    bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    try:
        yield bus
    finally:
        bus.disconnect()


async def _call(
    bus: MessageBus, path: str, interface: str, member: str, signature: str, *body: Any
) -> list[Any]:
    reply = await bus.call(
        Message("org.bluez", path, interface, member, signature=signature, body=list(body))
    )
    if reply.message_type is MessageType.ERROR:
        raise GatewayError(f"BlueZ refused {member}: {reply.body[0] if reply.body else reply.error_name}")
    return list(reply.body)
