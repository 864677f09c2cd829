"""The tolerances that docs/analysis.md states."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from beatfold import ChannelKind, analyze
from beatfold.dsp.resampling import resample

ECG, ACCELERATION = ChannelKind.ECG, ChannelKind.ACCELERATION
TIMES = ("s1_onset_ms", "s2_onset_ms", "systole_ms", "s1_duration_ms", "s2_duration_ms")
SIZES = ("s1_peak_to_peak", "s2_peak_to_peak")

seeds = st.integers(1, 3)
gains = st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([-1, 1]), st.floats(-4, 4))
few = settings(max_examples=10)


def assert_same(changed, original, *, ms, share, gain=1, times=TIMES):
    before, after = analyze(original), analyze(changed)
    assert before.accepted and after.accepted
    for name in times:
        assert getattr(after.markers, name) == pytest.approx(getattr(before.markers, name), abs=ms)
    for name in SIZES:
        assert getattr(after.markers, name) == pytest.approx(gain * getattr(before.markers, name), rel=share)


@few
@given(seed=seeds, ecg_gain=gains, gain=gains)
def test_gain_and_polarity_change_only_the_scale(gastric, rewired, seed, ecg_gain, gain):
    recording = gastric(seed).recording
    changed = rewired(
        rewired(recording, ECG, lambda ecg: ecg_gain * ecg), ACCELERATION, lambda axes: gain * axes
    )
    assert_same(changed, recording, ms=0.5, share=0.005, gain=abs(gain))


@few
@given(seed=seeds, angles=st.tuples(*[st.floats(-np.pi, np.pi)] * 3))
def test_turning_the_sensor_changes_nothing(gastric, rewired, seed, angles):
    recording = gastric(seed).recording
    turn = Rotation.from_euler("xyz", angles).as_matrix()
    assert_same(rewired(recording, ACCELERATION, lambda axes: turn @ axes), recording, ms=0.5, share=0.005)


@few
@given(seed=seeds, ecg_hz=st.sampled_from([250, 360, 498, 600.615, 2000]), rate_hz=st.floats(400, 5000))
def test_the_sampling_rate_changes_little(gastric, rewired, seed, ecg_hz, rate_hz):
    recording = gastric(seed).recording
    changed = rewired(recording, ECG, lambda ecg: resample(ecg, 1000, ecg_hz), ecg_hz)
    changed = rewired(changed, ACCELERATION, lambda axes: resample(axes, 4000, rate_hz), rate_hz)
    assert_same(changed, recording, ms=4, share=0.03)
