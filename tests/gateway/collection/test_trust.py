"""Only the enrolled device is read, and only its own gateway can read it."""

import asyncio

import pytest
from bumble.pairing import PairingConfig

from benchmarks.gateway_rig.tones import tones
from gateway.ble.deadlines import cancel_and_wait
from gateway.collection.enrolled import EnrolledDevices
from gateway.collection.enrolment import Enrolment
from gateway.errors import GatewayError
from gateway.spool.folder import DataFolder
from gateway.virtual.box import enroll_all, virtual_radio
from gateway.virtual.implant import VirtualImplant
from gateway.virtual.movesense import VirtualMovesense
from tests.gateway.box import QUICK, box_with, impersonate, in_a_loop, recording, until


def enrolled(box):
    devices = EnrolledDevices(box.folder)
    devices.refresh()
    return devices.devices()[0]


@pytest.mark.parametrize("names_address", [True, False], ids=["enrolment", "enrolment of the first release"])
@in_a_loop
async def test_a_board_with_the_same_serial_is_refused_and_reported(tmp_path, names_address):
    pig, board = VirtualImplant("PIG"), VirtualImplant("PIG")
    board.add(recording(1))

    async with box_with(tmp_path, pig) as box:
        address = enrolled(box).address
        if not names_address:
            next(box.folder.enrolled.glob("*.json")).unlink()
        pig.leave()
        on_air = impersonate(box, board)

        async with box.daemon() as daemon:
            await until(lambda: "advertises as PIG, and is refused" in str(daemon.status().problems))
            assert not daemon.status().counts.visits and daemon.status().counts.refused_devices == 1
            pig.come_back()
            await box.arrival(pig.add(recording()))
            await until(lambda: enrolled(box).address == address)
        await cancel_and_wait(on_air)

    assert board.pending == 1 and len(box.api.recordings) == 1
    assert enrolled(box).state.epoch == pig.epoch and enrolled(box).state.anchors


@in_a_loop
async def test_a_board_that_copies_the_address_too_has_no_key_and_changes_nothing(tmp_path):
    pig, board = VirtualImplant("PIG"), VirtualImplant("PIG")
    board.add(recording(1))

    async with box_with(tmp_path, pig) as box:
        async with box.daemon():
            await box.arrival(pig.add(recording()))
        before = enrolled(box).state

        pig.leave()
        box.air.remove_controller(next(each for each in box.air.controllers if each.name == "PIG"))
        on_air = impersonate(box, board, enrolled(box).address)
        async with box.daemon() as daemon:
            await until(lambda: "KEY_MISSING" in (daemon.status().implants[0].problem or ""))
        await cancel_and_wait(on_air)

    assert board.pending == 1 and (enrolled(box).state.epoch, enrolled(box).state.anchors) == (
        pig.epoch,
        before.anchors,
    )


@in_a_loop
async def test_a_sensor_that_cannot_pair_is_known_by_its_address(tmp_path):
    ours, other = (VirtualMovesense("123456789012", tones) for _ in range(2))
    other.is_present = False

    async with box_with(tmp_path, ours, strangers=[other]) as box:
        ours.leave()
        other.come_back()
        async with box.daemon() as daemon:
            await until(lambda: "not the one that was enrolled" in str(daemon.status().problems))
            assert not daemon.status().counts.visits

        async with Enrolment.open(box.radio, box.folder, QUICK) as enrolment:
            await until(lambda: enrolment._sightings)
            with pytest.raises(GatewayError, match="heard from another address"):
                await enrolment.enroll(ours.serial, 0)

            EnrolledDevices(box.folder).forget(ours.serial)
            ours.come_back()
            await until(lambda: len(enrolment._sightings) == 2)
            with pytest.raises(GatewayError, match="have the same serial"):
                await enrolment.enroll(ours.serial, 0)


@in_a_loop
async def test_a_second_gateway_cannot_pair_without_the_magnet_and_nobody_can_by_legacy_pairing(tmp_path):
    pig = VirtualImplant("PIG")
    pig.advertising_interval_s = 0.05

    async with box_with(tmp_path, pig) as box:
        second, folder = await virtual_radio(box.air), DataFolder(tmp_path / "second")
        with pytest.raises(GatewayError, match="bonded to another gateway"):
            await enroll_all(second, folder, ["PIG"])
        async with box.daemon():
            await box.arrival(pig.add(recording()))

        pig.apply_magnet()
        secure = second.device.pairing_config_factory
        second.device.pairing_config_factory = lambda _: PairingConfig(sc=False, mitm=False)
        with pytest.raises(GatewayError, match="refuses to pair"):
            await enroll_all(second, folder, ["PIG"])

        second.device.pairing_config_factory = secure
        await enroll_all(second, folder, ["PIG"])
        with pytest.raises(GatewayError, match="enrolling PIG failed"):
            await enroll_all(box.radio, box.folder, ["PIG"])
    assert not pig.accepts_pairing(has_bond=True, secure_connections=True)


@in_a_loop
async def test_a_timeout_is_no_reason_to_drop_a_bond(tmp_path):
    pig = VirtualImplant("PIG")
    pig.advertising_interval_s = 0.05

    async def time_out(*_, **__):
        raise TimeoutError

    async with box_with(tmp_path, pig) as box:
        box.radio.device.connect = time_out
        with pytest.raises(GatewayError, match="bring it closer") as raised:
            await enroll_all(box.radio, box.folder, ["PIG"])
    assert "new-bond" not in str(raised.value)


@in_a_loop
async def test_the_daemon_neither_releases_nor_resets_the_link_of_an_enrolment(tmp_path):
    absent, new = VirtualImplant("ABSENT"), VirtualImplant("NEW")

    async with box_with(tmp_path, absent, strangers=[new]) as box:
        absent.leave()
        make_client, attempts = box.radio.client, []

        def slow_to_pair(*arguments):
            client = make_client(*arguments)
            pair = client.pair

            async def pair_later():
                attempts.append(client)
                await asyncio.sleep(1)
                await pair()

            client.pair = pair_later
            return client

        box.radio.client = slow_to_pair
        async with box.daemon(timeouts={"silence_s": 0.05}):
            await enroll_all(box.radio, box.folder, ["NEW"])
    assert len(attempts) == 1


@in_a_loop
async def test_a_damaged_enrolment_is_reported_and_the_other_devices_are_read(tmp_path):
    pig = VirtualImplant("PIG")

    async with box_with(tmp_path, pig) as box:
        (box.folder.enrolled / "0123abcd").mkdir()
        async with box.daemon() as daemon:
            await box.arrival(pig.add(recording()))
            assert "0123abcd cannot be read" in daemon.status().problems[0]
