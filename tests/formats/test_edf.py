from datetime import UTC, date, datetime, time

import edfio
import numpy as np
import pytest

from beatfold.errors import FormatError
from beatfold.formats.finding import find_recordings
from beatfold.formats.reading import open_recording, read
from tests.needs import shared

RAMP = np.linspace(-900, 900, 2000)


def write(path, *, record_s=1, dated=True, ramp=RAMP):
    signals = [
        edfio.EdfSignal(ramp, 500, label="ECG", physical_dimension="uV"),
        edfio.EdfSignal(ramp[::2], 250, label="Acc X", physical_dimension="m/s2"),
    ]
    recording = edfio.Recording(startdate=date(2026, 7, 1)) if dated else None
    edfio.Edf(
        signals, recording=recording, starttime=time(12), data_record_duration=record_s, annotations=[]
    ).write(path)
    return path


def test_every_public_file_equals_edfios_reading():
    found = find_recordings(shared("files/edf"))
    assert len(found) == 8

    for files in found:
        expected = (edfio.read_bdf if files.path.suffix == ".bdf" else edfio.read_edf)(files.path)
        recording = read(files)

        assert recording.recorded_at == expected.startdatetime.replace(tzinfo=UTC)
        for channel, signal in zip(recording.channels, expected.signals, strict=True):
            assert (channel.name, channel.rate_hz) == (signal.label, signal.sampling_frequency)
            np.testing.assert_array_equal(channel.samples, signal.digital)
            np.testing.assert_allclose(channel.values(), signal.data, atol=1e-6)


def test_units_are_converted_and_the_samples_stay_integers(tmp_path):
    ecg, acceleration = read(write(tmp_path / "a.edf")).channels

    assert (ecg.unit, acceleration.unit, ecg.samples.dtype) == ("mV", "g", np.int16)
    np.testing.assert_allclose(ecg.values(), RAMP / 1000, atol=1e-4)
    np.testing.assert_allclose(acceleration.values(), RAMP[::2] / 9.80665, atol=1e-2)


def test_its_local_time_is_uncertain_until_a_zone_is_given(tmp_path):
    path = write(tmp_path / "a.edf")
    guessed, placed = read(path), read(path, timezone="Europe/Paris")

    assert (guessed.recorded_at, guessed.time_uncertain) == (datetime(2026, 7, 1, 12, tzinfo=UTC), True)
    assert (placed.recorded_at, placed.time_uncertain) == (datetime(2026, 7, 1, 10, tzinfo=UTC), False)
    assert read(write(tmp_path / "anonymous.edf", dated=False)).recorded_at is None


def test_a_discontinuous_file_keeps_its_gap(tmp_path):
    path = write(tmp_path / "a.edf")
    whole = read(path).channels[0].values()
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(data.replace(b"+3\x14\x14", b"+8\x14\x14").replace(b"+2\x14\x14", b"+7\x14\x14"))

    expected = np.concatenate([whole[:1000], np.full(2500, np.nan), whole[1000:]])
    np.testing.assert_array_equal(read(path).channels[0].values(), expected)
    np.testing.assert_array_equal(
        open_recording(path).window(1.5, 7.5).channels[0].values(), expected[750:3750]
    )


@pytest.mark.parametrize("record_s", [1, 800])
def test_a_window_equals_that_part_of_the_whole(tmp_path, record_s):
    path = write(tmp_path / "a.edf", record_s=record_s, ramp=np.sin(np.arange(800_000)))

    window = open_recording(path).window(790.3, 820.7)

    assert window.content_digest == read(path).window(790.3, 820.7).content_digest
    np.testing.assert_array_equal(
        window.channels[0].samples, edfio.read_edf(path).signals[0].digital[395_150:410_350]
    )


def test_a_cut_file_is_refused_but_an_unfinished_one_is_read(tmp_path):
    path = write(tmp_path / "a.edf")
    cut = path.read_bytes()[:-100]

    path.write_bytes(cut)
    with pytest.raises(
        FormatError, match=r"a\.edf: it is cut short: its header gives 4 records, and it holds 3"
    ):
        read(path)

    path.write_bytes(cut[:236] + b"-1      " + cut[244:])
    assert read(path).duration_s == 3


@pytest.mark.parametrize("count", [b"9e99", b"9e7 ", b"-1  ", b"1.5 "])
def test_an_impossible_number_of_signals_is_refused(tmp_path, count):
    data = write(tmp_path / "a.edf").read_bytes()
    (tmp_path / "a.edf").write_bytes(data[:252] + count + data[256:])

    with pytest.raises(FormatError, match="number of signals"):
        read(tmp_path / "a.edf")
