from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from beatfold.errors import InvalidRecordingError
from beatfold.recording import Channel, ChannelKind, FileOrigin, ImplantOrigin, Recording

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)


def ecg(**changes):
    fields = {
        "name": "ECG",
        "kind": ChannelKind.ECG,
        "unit": "mV",
        "rate_hz": 500,
        "samples": np.arange(1000, dtype="i2"),
    }
    return Channel(**fields | changes)


def recording(**changes):
    return Recording(**{"channels": (ecg(),), "recorded_at": NOON, "origin": FileOrigin("pig")} | changes)


def test_values_are_scaled_with_nan_in_the_gaps():
    channel = ecg(samples=np.array([2, -32768, 4], "i2"), scale=0.5, offset=1, missing=-32768)

    np.testing.assert_array_equal(channel.values(), [2, np.nan, 3])


def test_samples_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        ecg().samples[0] = 1


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"name": " "}, "channel name"),
        ({"name": "a\0b"}, "printable"),
        ({"unit": "m" * 101}, "unit"),
        ({"kind": "eeg"}, "'eeg'"),
        ({"rate_hz": 0}, "0 Hz"),
        ({"rate_hz": np.nan}, "nan Hz"),
        ({"scale": 0}, "scale 0"),
        ({"offset": np.inf}, "offset inf"),
        ({"samples": np.zeros((2, 2))}, "shape"),
        ({"samples": np.array(["a"])}, "numbers"),
    ],
)
def test_a_senseless_channel_is_refused_by_its_fault(changes, named):
    with pytest.raises(InvalidRecordingError, match=named):
        ecg(**changes)


@pytest.mark.parametrize(
    "time", [datetime(2026, 3, 1), datetime(1, 1, 1, tzinfo=UTC), datetime(9999, 1, 1, tzinfo=UTC)]
)
def test_a_time_needs_a_zone_and_a_possible_year(time):
    with pytest.raises(InvalidRecordingError):
        recording(recorded_at=time)


def test_a_window_cuts_each_channel_at_its_own_rate_and_moves_the_time():
    fast = ecg(name="fast", rate_hz=4000, samples=np.arange(8000, dtype="i2"))

    window = recording(channels=(ecg(), fast)).window(0.5, 1.5)

    assert [(channel.samples[0], len(channel.samples)) for channel in window.channels] == [
        (250, 500),
        (2000, 4000),
    ]
    assert window.recorded_at == NOON + timedelta(seconds=0.5)


def test_the_id_ignores_how_equal_values_are_spelled():
    big_endian = ecg(rate_hz=500.0, samples=np.arange(1000, dtype=">i2"), offset=-0.0)
    elsewhere = NOON.astimezone(timezone(timedelta(hours=2)))

    assert recording(channels=(big_endian,), recorded_at=elsewhere).id == recording().id


def test_other_content_keeps_the_origin_and_changes_the_id():
    others = [recording(channels=(channel,)) for channel in (ecg(scale=2), ecg(samples=np.ones(1000, "i2")))]

    assert {other.origin_key for other in others} == {recording().origin_key}
    assert len({recording().id, *(other.id for other in others)}) == 3


def test_only_a_files_certain_time_is_part_of_its_id():
    later = NOON + timedelta(hours=1)
    guessed, implanted = recording(time_uncertain=True), recording(origin=ImplantOrigin("S1", 1, 7))

    assert recording(recorded_at=later).id != recording().id
    assert replace(guessed, recorded_at=later).id == guessed.id
    assert replace(implanted, recorded_at=later).id == implanted.id


def test_a_recording_without_an_origin_has_no_id():
    with pytest.raises(InvalidRecordingError, match="no origin"):
        _ = recording(origin=None).id
