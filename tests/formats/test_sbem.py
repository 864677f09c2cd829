import json
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import beatfold
from beatfold.errors import BeatfoldError
from beatfold.formats.reading import open_recording
from tests.needs import shared


def chunk(chunk_id, content):
    head = bytes([chunk_id]) if chunk_id < 255 else b"\xff" + struct.pack("<H", chunk_id)
    return (
        head
        + (bytes([len(content)]) if len(content) < 255 else b"\xff" + struct.pack("<I", len(content)))
        + content
    )


def described(chunk_id, text):
    return chunk(0, struct.pack("<H", chunk_id) + text.encode() + b"\0")


HEAD = b"SBEM0112" + b"".join(
    [
        described(1, "<PTH>Samples+Array.MeasECG.Timestamp\n<FRM>uint32"),
        described(2, "<PTH>Samples.MeasECG.Samples\n<FRM>int32"),
        described(300, "<GRP>1" + ",2" * 64),
    ]
)


def expected(name, key):
    return [
        each[key]
        for each in json.loads(shared(f"devices/{name}.expected.json").read_text())["Samples"]
        if key in each
    ]


def test_a_real_ecg_log_has_the_samples_of_the_vendors_converter_and_its_time():
    recording = beatfold.read(shared("devices/ecg-flash-log.sbem"))
    (ecg,) = recording.channels
    wanted = np.concatenate([frame["Samples"] for frame in expected("ecg-flash-log", "MeasECGmV")]) / 1000

    assert (ecg.kind, ecg.unit, len(ecg.samples)) == ("ecg", "mV", 2032) and ecg.rate_hz == pytest.approx(
        200, abs=0.1
    )
    np.testing.assert_allclose(ecg.values(), wanted, atol=0.001)
    assert recording.recorded_at == datetime.fromtimestamp(1787165109, UTC) + timedelta(milliseconds=519)
    assert not recording.time_uncertain


def test_real_acceleration_is_in_g_at_the_rate_of_its_stamps():
    recording = beatfold.read(shared("devices/imu9-prefix.sbem"))
    wanted = (
        np.concatenate([frame["ArrayAcc"][0]["y"] for frame in expected("imu9-prefix", "MeasIMU9")]) / 9.80665
    )

    assert [(each.kind, each.unit) for each in recording.channels] == [("acceleration", "g")] * 3
    assert recording.channels[1].rate_hz == pytest.approx(50.2, abs=0.1) and recording.recorded_at is None
    np.testing.assert_allclose(recording.channels[1].values(), wanted, atol=0.005)


def test_escapes_wrapping_stamps_a_lost_chunk_and_a_cut_end_are_read(tmp_path):
    chunks = [
        chunk(300, struct.pack("<I64i", (128 * n - 1000) % 2**32, *[2621] * 64)) for n in range(20) if n != 9
    ]
    (tmp_path / "log.bin").write_bytes((HEAD + b"".join(chunks))[:-3])

    source = open_recording(tmp_path / "log.bin")
    (ecg,) = source.read().channels
    assert ecg.rate_hz == pytest.approx(500) and "cut short" in source.notes[0]
    assert list(np.flatnonzero(np.isnan(ecg.values()))) == list(range(9 * 64, 10 * 64))
    assert np.nanmean(ecg.values()) == pytest.approx(1, abs=0.001) and len(ecg.samples) == 19 * 64


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"no log", "no Movesense log"),
        (b"SBEM0112" + chunk(5, b"1234"), "only the logs of a Movesense Flash"),
        (HEAD, "neither an ECG nor acceleration"),
        (HEAD + chunk(300, b"short"), "description says 260"),
        (HEAD + chunk(7, b""), "id 7"),
        (HEAD + described(7, "<GRP>7,7") + chunk(7, b""), "does not end"),
    ],
)
def test_a_bad_log_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "log.sbem").write_bytes(content)
    with pytest.raises(BeatfoldError, match=cause):
        beatfold.read(tmp_path / "log.sbem")


def test_damage_anywhere_gives_a_recording_or_a_clear_error(tmp_path):
    whole, rng, refused = (
        shared("devices/ecg-flash-log.sbem").read_bytes()[:1200],
        np.random.default_rng(0),
        0,
    )
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.integers(256)
        (tmp_path / "log.sbem").write_bytes(damaged)
        try:
            assert beatfold.read(tmp_path / "log.sbem").channels
        except BeatfoldError:
            refused += 1
    assert 0 < refused < 150
