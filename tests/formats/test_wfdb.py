import numpy as np
import pytest
import wfdb

from beatfold.errors import FormatError
from beatfold.formats.finding import find_recordings
from beatfold.formats.reading import open_recording, read
from tests.needs import shared


def assert_equals_wfdbs_reading(header):
    expected = wfdb.rdrecord(str(header.with_suffix("")), smooth_frames=False)
    recording = read(header)

    assert [channel.name for channel in recording.channels] == expected.sig_name
    for channel, values in zip(recording.channels, expected.e_p_signal, strict=True):
        np.testing.assert_allclose(channel.values(), values, atol=1e-9)
    assert (
        open_recording(header).window(1.01, 3.33).content_digest
        == recording.window(1.01, 3.33).content_digest
    )


def write(folder, name="r", *, gain=100, frames=500):
    (folder / f"{name}.dat").write_bytes(np.arange(frames, dtype="<i2").tobytes())
    (folder / f"{name}.hea").write_text(f"{name} 1 100 {frames}\n{name}.dat 16 {gain}/mV 16 0 0 0 0 ECG\n")
    return folder / f"{name}.hea"


def test_every_public_record_equals_wfdbs_reading():
    found = find_recordings(shared("files/wfdb"))
    assert len(found) == 6

    for files in found:
        assert_equals_wfdbs_reading(files.path)


@pytest.mark.parametrize("storage", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
def test_each_storage_format_equals_wfdbs_reading(tmp_path, storage):
    (tmp_path / "r.dat").write_bytes(np.random.default_rng(0).bytes(6000))
    if storage == 311:  # its two highest bits are unused
        (tmp_path / "r.dat").write_bytes((np.fromfile(tmp_path / "r.dat", "<u4") >> 2).tobytes())
    lines = [f"r.dat {storage} 20(3)/mV 12 0 5 0 0 {name}" for name in ("I", "II")]
    (tmp_path / "r.hea").write_text("\n".join(["r 2 100 499", *lines]))

    assert_equals_wfdbs_reading(tmp_path / "r.hea")


def test_a_record_goes_by_its_header_its_signal_file_or_its_name(tmp_path):
    write(tmp_path)

    assert {read(tmp_path / name).duration_s for name in ("r.hea", "r.dat", "r")} == {5}
    assert len(find_recordings(tmp_path / "r.dat", tmp_path / "r.hea")) == 1


def test_segments_keep_their_gaps_and_their_own_gains(tmp_path):
    write(tmp_path, "a", gain=100, frames=3)
    write(tmp_path, "b", gain=10, frames=2)
    (tmp_path / "r.hea").write_text("r/3 1 100 7\na 3\n~ 2\nb 2\n")

    np.testing.assert_allclose(
        read(tmp_path / "r").channels[0].values(), [0, 0.01, 0.02, np.nan, np.nan, 0, 0.1]
    )


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("100 500", "100 501", "r.dat is cut short: it holds 500 of 501"),
        ("r.dat", "lost.dat", "lost.dat is missing"),
        ("r.dat", "../r.dat", "the header's own folder"),
        ("r.dat 16", "r.dat 17", "format 17"),
        ("r 1 ", "r one ", "not of a WFDB header"),
    ],
)
def test_a_faulty_record_is_refused_by_its_cause(tmp_path, old, new, named):
    header = write(tmp_path)
    header.write_text(header.read_text().replace(old, new))

    with pytest.raises(FormatError, match=named):
        read(header)
