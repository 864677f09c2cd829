from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.body.measures import body_markers
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.recording import Channel, Recording
from beatfold.simulation.pig import Pig, physiology, simulate

AT = datetime(2025, 3, 1, 2, tzinfo=UTC)
SETTINGS = AnalysisSettings()


def pig(seed=1, duration_s=30, **changes):
    animal = Pig("p", seed)
    return simulate(animal, AT, duration_s=duration_s, state=replace(physiology(animal, AT), **changes))


def measured(*channels):
    recording = Recording(channels)
    return body_markers(recording, find_beats(recording, SETTINGS), SETTINGS)


def accelerometer(rows, unit="g"):
    return Recording(
        tuple(Channel(name, "acceleration", unit, 100, row) for name, row in zip("XYZ", rows, strict=True))
    )


@pytest.mark.parametrize(
    ("seed", "breathing", "activity_g", "duration_s"),
    [(1, 9, 0.004, 30), (2, 18, 0.01, 30), (3, 30, 0.05, 30), (4, 45, 0.01, 30), (5, 22, 0.02, 100)],
)
def test_the_markers_match_the_simulated_truth(seed, breathing, activity_g, duration_s):
    simulated = pig(seed, duration_s, breathing_rate_per_min=breathing, activity_g=activity_g)

    markers = measured(*simulated.recording.channels)

    assert markers.breathing_rate_per_min == pytest.approx(breathing, abs=0.5)
    assert markers.activity_g == pytest.approx(activity_g, rel=0.15)
    pitch, roll = np.radians([markers.pitch_deg, markers.roll_deg])
    gravity = [np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll)]
    assert gravity == pytest.approx(simulated.truth.gravity, abs=0.02)


def test_without_gravity_breathing_comes_from_the_ecg_and_the_rest_is_null():
    ecg, *axes = pig(breathing_rate_per_min=17, ecg_snr_db=30).recording.channels

    markers = measured(ecg, *(replace(axis, offset=-axis.values().mean()) for axis in axes))

    assert markers.breathing_rate_per_min == pytest.approx(17, abs=0.5)
    assert (markers.activity_g, markers.pitch_deg, markers.roll_deg) == (None, None, None)


@pytest.mark.parametrize("wanders", [False, True])
def test_noise_is_not_taken_for_breathing(wanders):
    rng = np.random.default_rng(0)
    rates = []
    for _ in range(100):
        noise = 0.001 * rng.standard_normal((3, 3000))
        rows = (noise.cumsum(axis=1) if wanders else noise) + np.array([[0], [0], [1]])
        rates.append(body_markers(accelerometer(rows), Beats(), SETTINGS).breathing_rate_per_min)

    assert rates.count(None) >= 98


def test_an_ecg_that_does_not_breathe_gives_no_rate(draw_ecg):
    assert measured(Channel("ECG", "ecg", "mV", 500, draw_ecg(noise=0.05)[0])).breathing_rate_per_min is None


def test_a_still_sensor_in_other_units_and_with_a_gap():
    rows = np.outer([0, 9.81, 0], np.ones(3000))
    rows[:, 1000:1100] = np.nan

    markers = body_markers(accelerometer(rows, "m/s2"), Beats(), SETTINGS)

    assert (markers.activity_g, markers.pitch_deg, markers.roll_deg) == pytest.approx((0, 0, 90), abs=1e-6)
    assert markers.breathing_rate_per_min is None


@pytest.mark.parametrize("rows", [np.full((3, 3000), np.nan), np.full((3, 50), 0.58), np.empty((3, 0))])
def test_nothing_is_measured_in_nothing(rows):
    assert not body_markers(accelerometer(rows), Beats(), SETTINGS).model_dump(exclude_none=True)
