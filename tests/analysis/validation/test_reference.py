from dataclasses import replace

import numpy as np
import pytest

from beatfold import AnalysisSettings, Channel, ChannelKind, Recording
from beatfold.analysis.pipeline import explain
from beatfold.analysis.validation.reference import compare, without
from beatfold.errors import SettingsError


def swelling(time_s):
    """As under the paper's Valsalva-like manoeuvre: the sounds fade, then come back."""
    return 1 + 0.45 * np.cos(2 * np.pi * time_s / 20)


@pytest.fixture
def manoeuvre(gastric, rewired):
    recording = gastric(s1_snr_db=28, growls_per_min=0, bowel_sounds_per_min=0).recording
    return rewired(
        recording, ChannelKind.ACCELERATION, lambda axes: axes * swelling(np.arange(80_000) / 4000)
    )


def with_pcg(recording, values):
    return Recording((*recording.channels, Channel("PCG", ChannelKind.PCG, "Pa", 4000, values)))


def test_the_amplitude_profile_follows_the_truth(manoeuvre):
    profile = explain(manoeuvre).profile()

    assert np.isnan(profile.s1.amplitude[0]) and np.isnan(profile.s1.duration_ms[:3]).all()
    assert np.corrcoef(profile.s1.amplitude[1:], swelling(profile.beats_s[1:] - 0.3))[0, 1] > 0.93
    assert np.nanmedian(profile.s1.duration_ms) == pytest.approx(150, abs=40)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_profiles_correlate_with_a_pcg_of_the_same_heart(manoeuvre, method):
    recording = with_pcg(manoeuvre, sum(axis.values() for axis in manoeuvre.channels[1:]))
    comparison = compare(recording, "PCG", AnalysisSettings(method=method))

    assert comparison.s1.amplitude_r > 0.9 and comparison.s2.amplitude_r > 0.9
    assert comparison.s1.axis_amplitude_r["ACC_X"] > 0.8
    assert comparison.s1.duration_r is not None


def test_s1_is_compared_with_the_steepest_rise_of_a_pressure(gastric, manoeuvre):
    time_s = np.arange(10_000) / 500
    pulses = sum(np.exp(-(((time_s - beat_s - 0.2) / 0.08) ** 2)) for beat_s in gastric().truth.beats_s)

    def r(envelope):
        pressure = Channel("LVP", ChannelKind.PRESSURE, "mmHg", 500, 80 * pulses * envelope)
        return compare(Recording((*manoeuvre.channels, pressure)), "LVP").s1.amplitude_r

    assert r(swelling(time_s)) > 0.9 and r(2 - swelling(time_s)) < -0.9


def test_an_ecg_reference_scores_the_beats(gastric):
    recording = gastric().recording
    later = replace(recording.channels[0], name="SURFACE", samples=np.roll(recording.channels[0].samples, 6))
    beats = compare(Recording((*recording.channels, later)), "SURFACE").beats

    assert beats.sensitivity_percent > 95 and beats.jitter_ms == pytest.approx(6, abs=1)


def test_a_useless_reference_says_so(manoeuvre):
    comparison = compare(with_pcg(manoeuvre, np.zeros(80_000)), "PCG")
    assert comparison.s1 is None and "reference" in comparison.problem


def test_an_unknown_reference_is_told_the_channels(gastric):
    with pytest.raises(SettingsError, match="ECG, ACC_X, ACC_Y, ACC_Z"):
        without(gastric().recording, "PCG")
