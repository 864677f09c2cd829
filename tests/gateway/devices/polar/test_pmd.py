"""The decoders and the virtual H10, against captures of real straps and against independent clients."""

import asyncio
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beatfold
from beatfold.wire import ImplantSchedule
from benchmarks.gateway_rig.tones import tones
from gateway.devices.polar import pmd
from gateway.devices.polar.pmd import PmdAnswer, Setting
from gateway.devices.strap.frames import FrameError, Sensor
from gateway.virtual.polar import FEATURES, MTU, VirtualPolarH10, encode_frame
from tests.gateway.box import box_with, in_a_loop, until
from tests.needs import shared


def captures(name):
    return json.loads(shared(f"devices/{name}.json").read_text())


def test_every_captured_frame_is_decoded():
    for captured in captures("polar_frames"):
        frame = pmd.decode_frame(bytes.fromhex(captured["hex"]))
        wanted = np.array(captured.get("uV") or captured.get("xyz_mg") or captured["xyz_raw"])
        assert (frame.stamp_ns, frame.format) == (captured["timestamp_ns"], captured["frame_type"])
        np.testing.assert_array_equal(frame.samples, wanted.reshape(len(wanted), -1))


@given(st.sampled_from([0, 2, 1]), st.sampled_from([0, 1, 2, 0x80, 0x81, 3]), st.binary(max_size=60))
def test_any_bytes_give_a_value_or_a_frame_error(measurement, frame_format, body):
    with suppress(FrameError):
        assert len(pmd.decode_frame(pmd.FRAME_HEAD.pack(measurement, 1, frame_format) + body).samples)
    with suppress(FrameError):
        assert len(pmd.decode_settings(body)) <= len(Setting)


@in_a_loop
async def test_the_virtual_strap_answers_byte_for_byte_as_real_ones_did():
    strap = VirtualPolarH10("A1B2C3D4", tones)
    identity, *exchanges = captures("polar_control")
    assert FEATURES.hex() == identity["read"]

    answers = {}
    for captured in exchanges:
        if " " not in captured["write"]:
            answers[captured["write"]] = strap.answer(bytes.fromhex(captured["write"]), MTU, print)
            assert answers[captured["write"]].hex() == captured["indication"]
    strap.stop_streams()

    assert pmd.decode_settings(PmdAnswer.decode(answers["0102"]).parameters) == {
        Setting.RATE_HZ: [25, 50, 100, 200],
        Setting.BITS: [16],
        Setting.RANGE_G: [2, 4, 8],
    }
    assert strap.answer(b"\1\0", 23, print).hex() == "f001000a"


class Sent:
    """What the strap sent, by the gateway's decoder, and a client for another library to use."""

    def __init__(self, strap):
        self.frames = []
        strap.interference = lambda packet: self.frames.append(pmd.decode_frame(packet)) or (packet,)

    def first(self, measurement, count):
        frames = [frame for frame in self.frames if frame.measurement == measurement][:count]
        return [(frame.stamp_ns, frame.samples.squeeze().tolist()) for frame in frames]


async def client_of(box):
    heard = []
    async with box.radio.scanner(lambda device, _: heard.append(device)):
        await until(lambda: heard)
    return box.radio.client(heard[0], [pmd.SERVICE_UUID, "180f"], lambda _: None, 30)


@in_a_loop
async def test_polar_python_reads_the_virtual_strap(tmp_path, monkeypatch):
    polar_python = pytest.importorskip("polar_python")
    strap, ecg, acceleration = VirtualPolarH10("A1B2C3D4", tones, speed=10), [], []
    sent = Sent(strap)

    async with box_with(tmp_path, strap) as box:
        client = await client_of(box)
        monkeypatch.setattr("polar_python.device.BleakClient", lambda _: client)
        async with polar_python.PolarDevice("any") as device:
            assert [each.name for each in await device.get_available_features()] == ["ECG", "ACC"]
            await device.start_ecg_stream(ecg.append, 130, 14)
            await device.start_acc_stream(acceleration.append, 200, 16, 2)
            await until(lambda: len(ecg) >= 5 and len(acceleration) >= 5)
            await device.stop_ecg_stream()
            await device.stop_acc_stream()
            assert not strap.running

    since_1970_ns = 946_684_800 * 10**9
    assert [(each.timestamp - since_1970_ns, each.data) for each in ecg[:5]] == sent.first(0, 5)
    assert [
        (each.timestamp - since_1970_ns, [*map(list, each.data)]) for each in acceleration[:5]
    ] == sent.first(2, 5)


@in_a_loop
async def test_bleakheart_reads_the_virtual_strap(tmp_path):
    bleakheart = pytest.importorskip("bleakheart")
    strap, ecg, acceleration = (
        VirtualPolarH10("A1B2C3D4", tones, battery_percent=61, speed=10),
        asyncio.Queue(),
        asyncio.Queue(),
    )
    sent = Sent(strap)

    async with box_with(tmp_path, strap) as box, await client_of(box) as client:
        assert await bleakheart.BatteryLevel(client).read() == 61
        service = bleakheart.PolarMeasurementData(client, ecg_queue=ecg, acc_queue=acceleration)
        assert (await service.available_settings("ACC"))["RANGE"] == [2, 4, 8]
        assert [(await service.start_streaming(name))[0] for name in ("ECG", "ACC")] == [0, 0]
        await until(lambda: ecg.qsize() >= 5 and acceleration.qsize() >= 5)
        assert [(await service.stop_streaming(name))[0] for name in ("ECG", "ACC")] == [0, 0]

    assert [ecg.get_nowait()[2] for _ in range(5)] == [samples for _, samples in sent.first(0, 5)]
    assert [[*map(list, acceleration.get_nowait()[2])] for _ in range(5)] == [
        samples for _, samples in sent.first(2, 5)
    ]


class Replaying(VirtualPolarH10):
    """Sends the frames that a real strap sent, with their own stamps."""

    def frames(self, sensor, *_):
        name = "ecg" if sensor is Sensor.ECG else "acc"
        lines = shared(f"devices/h10/still_{name}.csv").read_text().splitlines()[1:]
        rows = np.array([[int(cell) for cell in line.split(",")[2:]] for line in lines])
        for stamp_ns in np.unique(rows[:, 0]):
            yield (
                (stamp_ns - rows[0, 0]) / 1e9,
                encode_frame(sensor, stamp_ns, rows[rows[:, 0] == stamp_ns, 1:]),
            )


@in_a_loop
async def test_the_frames_of_a_real_strap_go_over_ble_to_an_accepted_result(tmp_path):
    shared("devices/h10")
    strap = Replaying("A1B2C3D4", tones, speed=30)
    strap.firmware = "4.2.0"

    async with box_with(tmp_path, strap) as box:
        box.api.schedules = [ImplantSchedule(serial=strap.serial, revision=1, duration_s=25)]
        async with box.daemon():
            await until(lambda: box.api.recordings)

    recording = next(iter(box.api.recordings.values()))
    assert [round(each.rate_hz, 1) for each in recording.channels] == [130.0, 204.4, 204.4, 204.4]
    assert not recording.simulated and not any(np.isnan(each.values()).any() for each in recording.channels)

    analysis = beatfold.analyze(recording, species="dog")
    assert analysis.accepted
    assert 95 < analysis.markers.heart_rate_bpm < 120 and 180 < analysis.markers.systole_ms < 230
