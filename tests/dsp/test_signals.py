import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from beatfold.dsp.baseline import remove_baseline
from beatfold.dsp.channels import at_rate
from beatfold.dsp.filters import band_pass
from beatfold.dsp.gaps import fill_gaps, runs
from beatfold.dsp.resampling import resample
from beatfold.recording import Channel


def tone(frequency_hz, rate_hz, duration_s=4):
    return np.sin(2 * np.pi * frequency_hz * np.arange(round(duration_s * rate_hz)) / rate_hz + 1)


@given(st.sampled_from([498, 600.615, 1000, 4000, 10_000, 44_100]) | st.floats(200, 20_000))
def test_resampling_keeps_size_and_time_from_any_rate(rate_hz):
    resampled = resample(tone(61, rate_hz), rate_hz, 500)

    assert abs(len(resampled) - 2000) <= 2
    assert resampled[50:1950] == pytest.approx(tone(61, 500)[50:1950], abs=0.01)


@pytest.mark.parametrize("rate_hz", [800, 1234.5, 4000, 44_100])
def test_resampling_lets_no_alias_through(rate_hz):
    assert np.abs(band_pass(resample(tone(330, rate_hz), rate_hz, 500), 500, None, 190)[50:-50]).max() < 0.003


@pytest.mark.parametrize("count", [0, 1, 2, 5])
@pytest.mark.parametrize("rate_hz", [100, 498, 4000, 1e9])
def test_a_few_samples_pass_every_step(count, rate_hz):
    values = at_rate(Channel("a", "ecg", "mV", rate_hz, np.full(count, 7, np.int16), scale=2), 500).values

    assert values == pytest.approx(np.full(len(values), 14))
    assert remove_baseline(values, 500) == pytest.approx(np.zeros(len(values)), abs=1e-9)
    assert band_pass(values, 500, 20, 40) == pytest.approx(np.zeros(len(values)), abs=1e-9)


def test_gaps_are_bridged_and_reported():
    filled, gaps = fill_gaps(np.array([np.nan, 1, np.inf, 1e300, 4, np.nan]))

    assert filled.tolist() == [1, 1, 2, 3, 4, 4]
    assert runs(gaps).tolist() == [[0, 1], [2, 4], [5, 6]]


def test_a_gap_in_integer_samples_keeps_its_time_at_the_working_rate():
    samples = np.full(8000, 10, np.int16)
    samples[4000:6000] = -32768

    conditioned = at_rate(Channel("a", "ecg", "mV", 4000, samples, missing=-32768), 500)

    assert runs(conditioned.gaps).tolist() == [[500, 750]]
    assert conditioned.values == pytest.approx(np.full(1000, 10))


def test_the_baseline_takes_a_slope_to_the_very_ends_and_leaves_the_waves():
    waves = tone(15, 500)
    drift = 3 + 40 * np.arange(2000) / 500

    assert remove_baseline(waves + drift, 500) == pytest.approx(waves, abs=0.12)


def test_the_band_pass_is_scipys_two_filters_run_forward_and_back():
    noise = np.random.default_rng(0).standard_normal((2, 4000))
    expected = noise
    for corner_hz, kind in ((20, "highpass"), (40, "lowpass")):
        expected = signal.sosfiltfilt(signal.butter(5, corner_hz, kind, fs=500, output="sos"), expected)

    assert band_pass(noise, 500, 20, 40)[:, 500:-500] == pytest.approx(expected[:, 500:-500], abs=1e-6)


def test_corners_beyond_the_nyquist_frequency_are_safe():
    assert band_pass(tone(30, 100), 100, 10, 200)[50:-50] == pytest.approx(tone(30, 100)[50:-50], abs=0.01)
    assert not band_pass(tone(30, 100), 100, 80, 200).any()


@pytest.mark.parametrize(("from_hz", "to_hz"), [(498, 500), (498, 250), (360, 250), (128, 500), (250, 500)])
@pytest.mark.parametrize("count", [9000, 9001, 9461])
def test_rates_in_a_simple_ratio_resample_as_any_others_do(from_hz, to_hz, count):
    values = np.random.default_rng(0).normal(size=count)

    nearly = resample(values, np.nextafter(from_hz, 0) * (1 - 1e-15), to_hz)

    np.testing.assert_allclose(resample(values, from_hz, to_hz), nearly, atol=1e-12)
