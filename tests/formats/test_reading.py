import os
import subprocess
import sys

import bioread
import numpy as np
import pytest
import soundfile

from beatfold.errors import BeatfoldError, FormatError, SettingsError, UnknownFormatError
from beatfold.formats.finding import find_recordings
from beatfold.formats.reading import open_recording, read
from tests.needs import shared


def sensor(path, title, rate_hz, first_s=0.0):
    rows = (f"{first_s + index / rate_hz:.4f},{index % 7}" for index in range(rate_hz))
    path.write_text("\n".join([f"t,{title}", *rows]))
    return path


def test_acqknowledge_files_equal_bioreads_reading():
    for files in find_recordings(shared("files/acqknowledge")):
        for channel, expected in zip(read(files).channels, bioread.read(files.path).channels, strict=True):
            factor = 0.735559 if channel.unit == "mmHg" else 1
            assert (channel.name, channel.rate_hz) == (expected.name, expected.samples_per_second)
            np.testing.assert_allclose(channel.values(), expected.data * factor)


@pytest.mark.parametrize("name", ["r42_test.acq", "physio-5.0.1-c.acq"])
def test_a_cut_acqknowledge_file_is_refused(tmp_path, name):
    data = shared(f"files/acqknowledge/{name}").read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) // 2])

    with pytest.raises(FormatError, match="cut short"):
        read(tmp_path / name)


@pytest.mark.parametrize(("subtype", "step"), [("PCM_16", 1 << 16), ("PCM_24", 1 << 8)])
def test_a_sound_file_is_a_pcg_in_counts(tmp_path, subtype, step):
    soundfile.write(tmp_path / "a.wav", np.arange(-50, 50, dtype="i4") * step, 2000, subtype)

    (channel,) = read(tmp_path / "a.wav").channels

    assert (channel.kind, channel.unit, channel.rate_hz) == ("pcg", "counts", 2000)
    np.testing.assert_array_equal(channel.samples, np.arange(-50, 50))


def test_the_channels_of_a_stereo_file_are_named_by_number(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros((100, 2)), 2000)

    assert [channel.kind for channel in read(tmp_path / "a.wav").channels] == ["other", "other"]
    assert [channel.kind for channel in read(tmp_path / "a.wav", channels={"2": "ecg"}).channels] == [
        "other",
        "ecg",
    ]


def test_a_cut_sound_file_is_refused(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(1000), 2000)
    os.truncate(tmp_path / "a.wav", 500)

    with pytest.raises(FormatError, match="cut short"):
        read(tmp_path / "a.wav")


def test_files_for_each_sensor_are_one_recording_on_one_clock(tmp_path):
    ecg = sensor(tmp_path / "pig1_ecg.csv", "value", 500, first_s=10)
    sensor(tmp_path / "pig1_acc.csv", "az", 1000, first_s=10.1)
    sensor(tmp_path / "pig2_ecg.csv", "ECG", 500)

    assert [len(files.paths) for files in find_recordings(tmp_path)] == [2, 1]
    assert len(read(ecg).channels) == 1

    acceleration, lead = read(tmp_path / "pig1").channels
    assert (acceleration.rate_hz, lead.rate_hz, lead.kind) == (1000, 500, "ecg")
    assert np.isnan(acceleration.values()).sum() == 100 and not np.isnan(lead.values()).any()


def test_sensors_that_never_ran_together_are_refused(tmp_path):
    paths = [sensor(tmp_path / "ecg.csv", "ECG", 100), sensor(tmp_path / "acc.csv", "az", 100, first_s=60)]

    with pytest.raises(FormatError, match="do not overlap"):
        read(paths)


def test_a_folder_lists_its_recordings_alone(tmp_path):
    (tmp_path / "day 2").mkdir()
    for name in (
        "b.EDF",
        "a.csv",
        "day 2/c.acq",
        "README.txt",
        ".hidden.csv",
        "~$open.xlsx",
        "photo.png",
        "x.dat",
    ):
        (tmp_path / name).touch()

    assert [files.path.name for files in find_recordings(tmp_path)] == ["a.csv", "b.EDF", "c.acq"]


@pytest.mark.parametrize(
    ("duration_s", "starts_s"), [(60, [0]), (60.01, [0]), (65, [0, 30, 60]), (90.5, [0, 30, 60])]
)
def test_past_a_minute_a_file_has_windows_that_cover_it(tmp_path, duration_s, starts_s):
    soundfile.write(tmp_path / "a.wav", np.zeros(round(duration_s * 100)), 100)

    spans = open_recording(tmp_path / "a.wav").spans()

    assert [span.start_s for span in spans] == starts_s
    assert [span.end_s for span in spans] == [*starts_s[1:], duration_s]


@pytest.mark.parametrize(
    ("name", "content", "error", "named"),
    [
        ("a.edf", None, FormatError, "No such file"),
        ("a.edf", b"", FormatError, "empty"),
        ("a.edf", b"time,ecg\n", FormatError, "not an EDF"),
        ("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\r", UnknownFormatError, "format is unknown"),
        ("a.dat", b"\0\1\2\3", UnknownFormatError, "needs its .hea"),
        ("a.xlsx", b"PK\x03\x04 and no more", FormatError, "no xlsx"),
        ("a.xls", b"\xd0\xcf\x11\xe0", UnknownFormatError, "save it as xlsx"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, name, content, error, named):
    if content is not None:
        (tmp_path / name).write_bytes(content)

    with pytest.raises(error, match=f"{name}: .*{named}"):
        read(tmp_path / name)


def test_a_pipe_is_refused_without_waiting_for_it(tmp_path):
    os.mkfifo(tmp_path / "a.csv")

    with pytest.raises(BeatfoldError, match="not a regular file"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"channels": {"EGC": "ecg"}}, "'EGC', which it lacks; its channels are ECG"),
        ({"channels": {"ECG": "heart"}}, "expected one of ecg"),
        ({"timezone": "../Paris"}, "--timezone"),
        ({"encoding": "rot13"}, "--encoding"),
        ({"rate_hz": float("nan")}, "--rate"),
    ],
)
def test_a_wrong_option_is_named(tmp_path, options, named):
    with pytest.raises(SettingsError, match=named):
        read(sensor(tmp_path / "a.csv", "ECG", 100), **options)


def test_every_public_file_opens_without_scipy_or_pandas():
    script = (
        "import sys; from beatfold.formats.reading import find_recordings, read\n"
        "count = len([read(files) for files in find_recordings(sys.argv[1])])\n"
        "print(count, {'scipy', 'pandas'} & set(sys.modules))"
    )

    run = subprocess.run([sys.executable, "-c", script, shared("files")], capture_output=True, text=True)

    assert run.stdout == "21 set()\n"
    assert "r42_test.acq: recording was paused" in run.stderr
