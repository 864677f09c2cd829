import numpy as np
import pytest

from beatfold.formats.stamped import StampedStream


def wandering(frames=200, count=36, rate_hz=204.4):
    """The times of each frame's samples, and a tone at 40 Hz."""
    even_s = np.arange(frames * count) / rate_hz
    times_s = (1000 + even_s + 0.01 * np.sin(even_s / 8)).reshape(frames, count)
    return times_s, np.sin(2 * np.pi * 40 * times_s).astype(np.float32)


def stream_of(times_s, values, kept, stamps_last=True, **options):
    stamps_s = times_s[kept, -1 if stamps_last else 0]
    counts = np.full(len(stamps_s), times_s.shape[1])
    return StampedStream(stamps_s, counts, values[kept].reshape(-1, 1), stamps_last=stamps_last, **options)


@pytest.mark.parametrize("stamps_last", [True, False])
@pytest.mark.parametrize("nominal_rate_hz", [200, None])
def test_samples_are_timed_by_their_stamps_and_lost_frames_are_gaps(stamps_last, nominal_rate_hz):
    times_s, values = wandering()
    kept = np.setdiff1d(np.arange(200), [50, 120, 121, 122, 124])
    stream = stream_of(times_s, values, kept, stamps_last, nominal_rate_hz=nominal_rate_hz)

    found = stream.resample(1001, 6800)[:, 0]
    grid_s = 1001 + np.arange(6800) / stream.rate_hz
    is_gap = np.isnan(found)
    near_gap = np.convolve(is_gap, np.ones(17), "same") > 0

    assert stream.rate_hz == pytest.approx(204.45, abs=0.1)
    assert is_gap.sum() == pytest.approx(5 * 36, abs=3)
    assert grid_s[is_gap][0] == pytest.approx(times_s[50, 0], abs=0.005)
    assert np.abs(found - np.sin(2 * np.pi * 40 * grid_s))[~near_gap].max() < 0.08


def test_repeated_and_reordered_frames_change_nothing():
    times_s, values = wandering(20)
    plain = stream_of(times_s, values, np.arange(20), nominal_rate_hz=200)
    muddled = stream_of(times_s, values, np.r_[0:5, 6, 5, 5, 7:20, 19], nominal_rate_hz=200)
    np.testing.assert_array_equal(plain.resample(1000, 700), muddled.resample(1000, 700))


def test_a_flat_signal_stays_flat_and_one_frame_is_enough():
    stream = StampedStream([5.0], [16], np.full((16, 1), 3, np.float32), nominal_rate_hz=100)
    found = stream.resample(4.903, 40)[:, 0]
    assert list(found[~np.isnan(found)]) == [3] * 16
