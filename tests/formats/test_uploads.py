import io
import os
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from beatfold.errors import FormatError, LimitError
from beatfold.formats import container
from beatfold.formats.finding import find_recordings
from beatfold.formats.options import ReadOptions
from beatfold.formats.uploads import prepare_upload, received_files
from beatfold.recording import FileOrigin

NOON = datetime(2026, 7, 1, 12, tzinfo=UTC)


def table(folder, times_s=None, titles=("ECG",)):
    times_s = np.arange(100) / 50 if times_s is None else times_s
    rows = (f"{time_s:.2f}" + f",{index}" * len(titles) for index, time_s in enumerate(times_s))
    (folder / "a.csv").write_text("\n".join([",".join(["time (s)", *titles]), *rows]))
    return find_recordings(folder / "a.csv")[0]


def test_a_long_file_goes_in_windows_that_hold_every_sample_and_skip_its_gap(tmp_path):
    times_s = np.concatenate([np.arange(0, 45, 0.02), np.arange(120, 130, 0.02)])

    recordings = list(prepare_upload(table(tmp_path, times_s), "pig", recorded_at=NOON).recordings())

    assert [recording.recorded_at - NOON for recording in recordings] == [
        timedelta(seconds=s) for s in (0, 30, 120)
    ]
    assert {(recording.origin, recording.time_uncertain) for recording in recordings} == {
        (FileOrigin("pig"), False)
    }
    values = np.concatenate(
        [container.decode(container.encode(own)).channels[0].values() for own in recordings]
    )
    np.testing.assert_array_equal(values[~np.isnan(values)], np.arange(len(times_s)))


def test_without_a_time_the_modification_time_is_a_guess_that_is_no_part_of_the_id(tmp_path):
    files = table(tmp_path)
    (first,) = prepare_upload(files, "pig").recordings()
    os.utime(files.path, (NOON.timestamp(),) * 2)

    upload = prepare_upload(files, "pig")

    (second,) = upload.recordings()
    assert (second.recorded_at, second.time_uncertain, second.id) == (NOON, True, first.id)
    assert len(upload.notes) == 1 and "--recorded-at" in upload.notes[0]


def test_a_time_without_a_zone_is_uncertain_until_one_is_given(tmp_path):
    files, local = table(tmp_path), datetime(2026, 7, 1, 14)

    guessed = prepare_upload(files, "pig", recorded_at=local)
    placed = prepare_upload(files, "pig", recorded_at=local, options=ReadOptions(timezone="Europe/Paris"))

    assert guessed.time_uncertain and "--timezone" in guessed.notes[0]
    assert (placed.recorded_at, placed.time_uncertain, placed.notes) == (NOON, False, ())


def test_the_hour_that_the_clocks_repeat_stays_uncertain(tmp_path):
    options = ReadOptions(timezone="Europe/Paris")

    assert prepare_upload(
        table(tmp_path), "pig", recorded_at=datetime(2026, 10, 25, 2, 30), options=options
    ).time_uncertain


def test_unknown_channels_give_way_to_the_limit_and_known_ones_do_not(tmp_path):
    upload = prepare_upload(
        table(tmp_path, titles=["ECG", *(f"c{n}" for n in range(40))]), "pig", recorded_at=NOON
    )
    assert [channel.name for channel in next(upload.recordings()).channels] == ["ECG"]
    assert "left out" in upload.notes[0]

    with pytest.raises(LimitError, match="40 channels"):
        prepare_upload(table(tmp_path, titles=[f"ECG{n}" for n in range(40)]), "pig")


def test_files_from_a_browser_are_grouped_and_stay_in_their_own_folder():
    sent = {
        "C:\\data\\r.hea": b"r 1 100 2\nr.dat 16 1 16 0 0 0 0 ECG",
        "../../r.dat": b"\1\0\2\0",
        "x.png": b"\0",
    }

    with received_files((name, io.BytesIO(content)) for name, content in sent.items()) as found:
        assert [files.name for files in found] == ["r.hea", "x.png"]
        assert next(prepare_upload(found[0], "pig").recordings()).channels[0].samples.tolist() == [1, 2]
        with pytest.raises(FormatError, match=r"^x\.png: "):
            prepare_upload(found[1], "pig")

    assert not found[0].path.parent.exists()


@pytest.mark.parametrize("names", [[".."], ["a\0.csv"], ["a" * 300], ["a.csv", "b/a.csv"]])
def test_a_name_that_cannot_be_kept_is_refused(names):
    with pytest.raises(FormatError), received_files((name, io.BytesIO()) for name in names):
        pass
