"""The calls to BlueZ, against a stand-in on a D-Bus of the test's own."""

import subprocess
from contextlib import asynccontextmanager

import pytest
from bleak.backends.device import BLEDevice

from gateway.ble.radio import Radio
from gateway.errors import GatewayError
from tests.gateway.box import in_a_loop
from tests.needs import tool

dbus_fast = pytest.importorskip("dbus_fast", reason="BlueZ is on Linux only")
Message, Variant = dbus_fast.Message, dbus_fast.Variant


@pytest.fixture
def bus_address(monkeypatch):
    command = [tool("dbus-daemon"), "--session", "--nofork", "--print-address"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as daemon:
        try:
            address = daemon.stdout.readline().strip()
            assert address.startswith("unix:")
            monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
            yield address
        finally:
            daemon.terminate()


@asynccontextmanager
async def bluez_at(address):
    from dbus_fast.aio import MessageBus

    bus, calls = await MessageBus(address).connect(), []

    def answer(message):
        if message.destination != "org.bluez":
            return None
        calls.append(message)
        if message.member != "GetManagedObjects":
            return Message.new_method_return(message)
        adapters = {
            f"/org/bluez/hci{n}": {"org.bluez.Adapter1": {"Powered": Variant("b", n == 1)}} for n in (0, 1)
        }
        return Message.new_method_return(message, "a{oa{sa{sv}}}", [adapters])

    bus.add_message_handler(answer)
    await bus.request_name("org.bluez")
    try:
        yield bus, calls
    finally:
        bus.disconnect()


@in_a_loop
async def test_pairing_registers_an_agent_that_accepts_just_works_from_that_device_alone(bus_address):
    async with (
        bluez_at(bus_address) as (bus, calls),
        Radio().pairing_allowed(BLEDevice("", None, {"path": "/ours"})),
    ):
        path, capability = calls[0].body
        assert (calls[0].member, capability) == ("RegisterAgent", "NoInputNoOutput")

        for request, device, expected in (
            ("RequestAuthorization", "/ours", None),
            ("RequestAuthorization", "/neighbours", "org.bluez.Error.Rejected"),
            ("RequestPasskey", "/ours", "org.bluez.Error.Rejected"),
        ):
            asked = Message(calls[0].sender, path, "org.bluez.Agent1", request, signature="o", body=[device])
            assert (await bus.call(asked)).error_name == expected


@in_a_loop
async def test_the_adapter_in_use_is_switched_off_and_on(bus_address):
    async with bluez_at(bus_address) as (_, calls):
        await Radio().power_cycle()
    switched = [(call.path, call.body[2].value) for call in calls if call.member == "Set"]
    assert switched == [("/org/bluez/hci1", False), ("/org/bluez/hci1", True)]


@in_a_loop
async def test_a_box_without_bluetoothd_gets_a_clear_error(bus_address):
    with pytest.raises(GatewayError, match=r"org\.bluez"):
        await Radio().power_cycle()
