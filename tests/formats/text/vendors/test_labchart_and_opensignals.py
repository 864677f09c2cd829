import json
from datetime import UTC, datetime

import numpy as np
import pytest

from beatfold.errors import FormatError
from beatfold.formats.reading import read
from beatfold.recording import ChannelKind
from tests.needs import shared


def labchart_block(days, rows, unit="mV"):
    header = [
        "Interval=\t0.5 s",
        f"ExcelDateTime=\t{days:.12f}\t01/03/2026",
        "TimeFormat=\tStartOfBlock",
        "ChannelTitle=\tECG\tAcc X",
        f"Range=\t10.000 {unit}\t5.000 V",
        "UnitName=\t*\tg",
    ]
    return "\r\n".join([*header, *rows, ""])


def test_labcharts_public_export_equals_its_numbers():
    path = shared("files/labchart/labchart_file.example.txt")
    recording = read(path)

    emg = recording.channels[2]
    assert (emg.name, emg.unit, emg.rate_hz) == ("EMG", "mV", 100)
    np.testing.assert_array_equal(emg.samples, np.loadtxt(path, skiprows=9, usecols=3))


@pytest.mark.parametrize("mark", ".,")
def test_labchart_blocks_keep_the_pause_between_them(tmp_path, mark):
    first = labchart_block(46082.5, ["0\t1.5\t0\t#* gain=2", "0.5\t2\t0"])
    second = labchart_block(46082.5 + 2 / 86400, ["0\t3\t0", "0.5\tNaN\t0", "1\t5\t0"])
    (tmp_path / "a.txt").write_text((first + second).replace(".", mark))

    recording = read(tmp_path / "a.txt")

    assert [(channel.kind, channel.unit) for channel in recording.channels] == [
        ("ecg", "mV"),
        ("acceleration", "g"),
    ]
    assert recording.recorded_at == datetime(2026, 3, 1, 12, tzinfo=UTC)
    np.testing.assert_array_equal(recording.channels[0].values(), [1.5, 2, np.nan, np.nan, 3, np.nan, 5])


def test_labchart_blocks_in_other_units_are_not_mixed(tmp_path):
    rows = ["0\t1\t0", "0.5\t2\t0"]
    (tmp_path / "a.txt").write_text(labchart_block(46082.5, rows) + labchart_block(46082.6, rows, unit="V"))

    with pytest.raises(FormatError, match="change at line 15"):
        read(tmp_path / "a.txt")


def test_opensignals_public_export_has_its_ecg_in_counts():
    path = shared("files/opensignals/SampleECG.txt")

    (ecg,) = read(path).of_kind(ChannelKind.ECG)

    assert (ecg.name, ecg.unit, ecg.rate_hz) == ("A2 ECG", "counts", 1000)
    np.testing.assert_array_equal(ecg.samples, np.loadtxt(path, usecols=5))


def test_samples_that_opensignals_lost_are_a_gap(tmp_path):
    device = {
        "device": "bitalino",
        "sampling rate": 100,
        "column": ["nSeq", "A1"],
        "label": ["A1"],
        "sensor": ["RAW"],
    }
    rows = [f"{index % 16}\t{index}\t" for index in range(40) if index not in (15, 16)]
    header = ["# OpenSignals Text File Format", "# " + json.dumps({"id": device}), "# EndOfHeader"]
    (tmp_path / "a.txt").write_text("\n".join(header + rows))

    (ecg,) = read(tmp_path / "a.txt", channels={"A1": "ecg"}).of_kind(ChannelKind.ECG)

    assert np.flatnonzero(ecg.samples != np.arange(40)).tolist() == [15, 16]
