import asyncio

from beatfold.wire import RecordingWanted
from gateway.devices.implant.profile.commands import Record
from gateway.virtual.implant import VirtualImplant
from tests.gateway.box import box_with, in_a_loop, recording, until


@in_a_loop
async def test_an_implant_records_once_for_a_request_and_older_firmware_goes_on_working(tmp_path):
    new, old = VirtualImplant("NEW", takes_requests=True), VirtualImplant("OLD")

    async with box_with(tmp_path, new, old) as box, box.daemon() as daemon:
        box.api.requests = [
            RecordingWanted(id=2**32 + 5, serial=serial, lapses_in_s=900) for serial in ("NEW", "OLD")
        ]
        await until(new.take_request)
        (extra,) = await box.arrival(new.add(recording(requested=True)))
        await until(lambda: [each.takes_requests for each in daemon.status().implants] == [True, False])
        (scheduled,) = await box.arrival(old.add(recording()))

        await until(lambda: not box.radio.device.connections)
        visits = daemon.status().counts.visits
        await asyncio.sleep(0.7)
        status = daemon.status()

    assert extra.requested and not scheduled.requested
    assert status.counts.visits <= visits + 1 and not any(each.problem for each in status.implants)
    new.answer(Record(5).encode(1), 64)
    assert not new.take_request()
