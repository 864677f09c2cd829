import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from beatfold import ChannelKind, analyze

ACCELERATION = ChannelKind.ACCELERATION


def index(recording):
    return analyze(recording).markers.s1_contractility


def test_it_follows_s1_and_ignores_s2_and_the_heart_rate(gastric):
    usual = index(gastric(s1_snr_db=45).recording)

    assert index(gastric(s1_snr_db=45, s1_peak_to_peak=0.06).recording) == pytest.approx(2 * usual, rel=0.1)
    assert index(gastric(s1_snr_db=45, s2_peak_to_peak=0.04).recording) == pytest.approx(usual, rel=0.05)
    assert index(gastric(s1_snr_db=45, heart_rate_bpm=60).recording) == pytest.approx(usual, rel=0.1)


def test_it_scales_with_the_gain_and_not_with_a_turn(gastric, rewired):
    recording = gastric(s1_snr_db=45).recording
    turn = -1000 * Rotation.from_euler("xyz", [1, 2, 3]).as_matrix()
    turned = rewired(recording, ACCELERATION, lambda axes: turn @ axes)
    assert index(turned) == pytest.approx(1000 * index(recording), rel=0.005)


def test_in_rising_noise_it_is_right_or_null(gastric, rewired):
    recording = gastric(s1_snr_db=45).recording
    hiss = np.random.default_rng(0).normal(size=(3, len(recording.channels[1].samples)))
    found = [
        index(rewired(recording, ACCELERATION, lambda axes, size=size: axes + size * hiss))
        for size in (0.0005, 0.001, 0.002, 0.004, 0.008, 0.016)
    ]

    assert found[0] is not None and found[-1] is None
    assert all(value == pytest.approx(index(recording), rel=0.2) for value in found if value)
