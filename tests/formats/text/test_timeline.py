from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatfold.errors import FormatError, LimitError
from beatfold.formats.reading import open_recording, read

START = datetime(2026, 3, 31, 23, 59, 58)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("timeline") / "a.csv"

    def saved(times, values=None, title="time"):
        values = range(len(times)) if values is None else values
        path.write_text(
            "\n".join([f"{title};ECG", *(f"{at};{value}" for at, value in zip(times, values, strict=True))])
        )
        return path

    return saved


def clock(form, start=START, rate_hz=250, count=1250):
    return [(start + timedelta(seconds=index / rate_hz)).strftime(form) for index in range(count)]


@pytest.mark.parametrize("rate_hz", [128, 360, 498, 700, 1000, 4000])
@pytest.mark.parametrize("form", ["{:.3f}", "{:.6f}", "{:g}"])
def test_rounded_times_give_the_true_rate_and_untouched_samples(saved, rate_hz, form):
    times = [form.format(index / rate_hz) for index in range(3 * rate_hz)]

    (channel,) = read(saved(times, title="time (s)")).channels

    assert channel.rate_hz == rate_hz
    np.testing.assert_array_equal(channel.samples, np.arange(len(times)))


@given(
    st.sampled_from([250, 360, 1000]),
    st.lists(st.tuples(st.integers(1, 950), st.integers(1, 40)), max_size=5),
)
def test_lost_rows_become_gaps_in_their_places(saved, rate_hz, losses):
    expected = np.arange(1000.0)
    for first, count in losses:
        expected[first : first + count] = np.nan
    kept = expected[~np.isnan(expected)]

    (channel,) = read(saved([f"{row / rate_hz:.5f}" for row in kept], kept.astype(int))).channels

    assert channel.rate_hz == rate_hz
    np.testing.assert_array_equal(channel.samples, expected)


def test_a_gap_far_into_a_long_table_is_found(saved):
    kept = np.delete(np.arange(140_000), np.s_[65_536:65_600])

    (channel,) = read(saved(2 * kept, kept, "time (ms)")).channels

    assert np.flatnonzero(channel.samples != np.arange(140_000)).tolist() == list(range(65_536, 65_600))


def test_uneven_times_are_interpolated_but_not_across_a_gap(saved):
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.0014, 0.0026, 6000))
    times_s = times_s[(times_s < 5) | (times_s > 6)]
    source = open_recording(saved(times_s, np.sin(2 * np.pi * 30 * times_s)))

    (channel,) = source.read().channels
    grid_s = times_s[0] + np.arange(len(channel.samples)) / channel.rate_hz
    errors = np.abs(channel.samples - np.sin(2 * np.pi * 30 * grid_s))

    assert "interpolated" in source.notes[0]
    assert np.nanmax(errors[(grid_s < 4.99) | (grid_s > 6.01)]) < 0.005
    assert np.isnan(errors).sum() / channel.rate_hz == pytest.approx(1, abs=0.01)
    np.testing.assert_array_equal(
        source.window(4.2, 9.1).channels[0].samples, channel.window(4.2, 9.1).samples
    )


@pytest.mark.parametrize(
    ("times", "started_at", "is_uncertain"),
    [
        (clock("%Y-%m-%dT%H:%M:%S.%f"), START, True),
        (clock("%Y-%m-%d %H:%M:%S.%f+02:00"), START - timedelta(hours=2), False),
        (clock("%Y-%m-%dT%H:%M:%S.%fZ"), START, False),
        (clock("%d.%m.%Y %H:%M:%S,%f"), START, True),
        (clock("%m/%d/%Y %I:%M:%S.%f %p"), START, True),
        (clock("%Y-%m-%d;%H:%M:%S.%f"), START, True),
        (clock("%Y-%m-%d %H:%M:%S", START + timedelta(seconds=0.6)), START + timedelta(seconds=0.6), True),
        (clock("%H:%M:%S.%f"), None, False),
        (clock("%M:%S.%f"), None, False),
        ([f"{1775001598 + index / 250:.3f}" for index in range(1250)], START, False),
        ([1775001598000 + 4 * index for index in range(1250)], START, False),
        ([f"{46112 + (86398 + index / 250) / 86400:.10f}" for index in range(1250)], START, True),
        ([4000 * index for index in range(1250)], None, False),
    ],
    ids=lambda value: str(value[1]) if isinstance(value, list) else "",
)
def test_any_clock_runs_on_through_midnight(saved, times, started_at, is_uncertain):
    recording = read(saved(times, title="date;time" if ";" in str(times[0]) else "time"))

    assert recording.channels[0].rate_hz == 250
    np.testing.assert_array_equal(recording.channels[0].samples, np.arange(1250))
    assert (recording.recorded_at, recording.time_uncertain) == (
        started_at and started_at.replace(tzinfo=UTC),
        is_uncertain,
    )


def test_a_change_of_the_clocks_is_no_gap_and_no_fault_once_the_zone_is_known(saved):
    def around(before, after):
        return saved(
            [time for start in (before, after) for time in clock("%Y-%m-%d %H:%M:%S.%f", start, count=250)]
        )

    spring = around(datetime(2026, 3, 29, 1, 59, 59), datetime(2026, 3, 29, 3))
    assert read(spring, timezone="Europe/Paris").duration_s == 2

    autumn = around(datetime(2026, 10, 25, 2, 59, 59), datetime(2026, 10, 25, 2))
    assert read(autumn, timezone="Europe/Paris").duration_s == 2
    with pytest.raises(FormatError, match="--timezone"):
        read(autumn)


def test_a_slow_channel_among_fast_rows_has_its_own_rate(saved):
    values = [f"{row // 4 if row % 4 == 0 else ''};{row}" for row in range(400)]
    path = saved([row / 2000 for row in range(400)], values)
    path.write_text(path.read_text().replace("ECG", "ECG;az"))

    ecg, acceleration = read(path).channels

    assert (ecg.rate_hz, acceleration.rate_hz) == (500, 2000)
    np.testing.assert_array_equal(ecg.samples, np.arange(100))


def test_each_sensor_may_have_a_time_column_of_its_own(tmp_path):
    rows = [(f"{row / 500},{row}" if row < 100 else ",") + f",{row / 2000},{row}" for row in range(400)]
    (tmp_path / "a.csv").write_text("\n".join(["t_ecg,ECG,t_acc,az", *rows]))

    channels = read(tmp_path / "a.csv").channels

    assert [(channel.rate_hz, len(channel.samples)) for channel in channels] == [(500, 100), (2000, 400)]


def test_one_wild_time_is_refused_before_it_fills_the_memory(saved):
    with pytest.raises(LimitError, match="look for a wrong time"):
        read(saved([*(index / 500 for index in range(100)), 1e7]))
