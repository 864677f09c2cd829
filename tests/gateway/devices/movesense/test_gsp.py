import json

import numpy as np
import pytest

from benchmarks.gateway_rig.tones import tones
from gateway.collection.enrolment import Enrolment
from gateway.devices.movesense import gsp
from gateway.devices.strap.frames import FrameError
from gateway.errors import GatewayError
from gateway.virtual.movesense import VirtualMovesense
from tests.gateway.box import QUICK, box_with, in_a_loop
from tests.needs import shared


def test_the_captured_payloads_are_decoded():
    captures = {
        each["path"]: each for each in json.loads(shared("devices/movesense_payloads.json").read_text())
    }
    payloads = {path: bytes.fromhex(each["payload"]) for path, each in captures.items()}

    stamp_ms, ecg = gsp.decode_ecg(payloads["/Meas/ECG/200/mV"], in_microvolts=True)
    assert stamp_ms == 132803
    np.testing.assert_allclose(1000 * ecg[:, 0], captures["/Meas/ECG/200/mV"]["expected"]["uV"], rtol=1e-6)

    stamp_ms, ecg = gsp.decode_ecg(payloads["/Meas/Ecg/200/mV"], in_microvolts=True)
    np.testing.assert_allclose(ecg[:, 0], captures["/Meas/Ecg/200/mV"]["expected"]["Samples"], rtol=1e-6)

    stamp_ms, acceleration = gsp.decode_acceleration(payloads["/Meas/Acc/52"])
    wanted = [[each[axis] for axis in "xyz"] for each in captures["/Meas/Acc/52"]["expected"]["ArrayAcc"]]
    assert stamp_ms == 122371
    np.testing.assert_allclose(9.80665 * acceleration, wanted, rtol=1e-6)


@pytest.mark.parametrize("payload", [b"", bytes(4), bytes(17), bytes(4) + b"\xff" * 12])
def test_a_payload_without_whole_finite_samples_is_refused(payload):
    with pytest.raises(FrameError):
        gsp.decode_acceleration(payload)


@in_a_loop
async def test_the_old_sample_firmware_is_refused_by_its_hello(tmp_path):
    sensor = VirtualMovesense("123456789012", tones)
    sensor.answer = lambda command, _: bytes([1, command[1]]) + b"Hello"

    async with (
        box_with(tmp_path, strangers=[sensor]) as box,
        Enrolment.open(box.radio, box.folder, QUICK) as enrolment,
    ):
        with pytest.raises(GatewayError, match="old gatt_sensordata_app sample"):
            await enrolment.enroll("Movesense 123456789012", 30)
