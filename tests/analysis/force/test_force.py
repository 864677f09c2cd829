from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

import beatfold
from beatfold import ChannelKind, Reason, Recording
from beatfold.analysis.pipeline import explain
from beatfold.errors import SettingsError
from beatfold.simulation.pig import Pig, simulate

AT = datetime(2026, 3, 2, 4, tzinfo=UTC)
MADE = simulate(Pig("chest", 1, implant="force"), AT)
ECG, FORCE, ACCELERATION = MADE.recording.channels


def analyse(*channels, **settings):
    return beatfold.analyze(Recording(channels), **settings)


@pytest.mark.parametrize("seed", range(4))
def test_a_known_lag_is_found_within_a_millisecond_at_10_khz(seed):
    made = simulate(Pig("chest", seed, implant="force"), AT)
    result = beatfold.analyze(made.recording)

    assert result.accepted
    assert result.markers.force_lag_ms == pytest.approx(made.truth.force_lag_ms, abs=1)
    assert result.markers.force_high_correlation > 0.95
    assert result.markers.force_high_agreement_ms < 13


def test_an_accelerometer_that_points_the_other_way_gives_the_same_lag():
    markers = analyse(ECG, FORCE, replace(ACCELERATION, scale=-ACCELERATION.scale)).markers
    assert markers.force_lag_ms == pytest.approx(MADE.truth.force_lag_ms, abs=1)
    assert markers.force_high_correlation > 0.95


def test_an_accelerometer_with_noise_alone_gives_no_lag():
    noise = replace(ACCELERATION, samples=np.random.default_rng(0).normal(0, 50, 300_000))
    assert analyse(ECG, FORCE, noise).markers.force_lag_ms is None


def test_the_fiducial_points_lie_where_they_were_put():
    state, force = MADE.truth.state, explain(Recording((ECG, FORCE))).force

    assert force.markers.force_trough_ms == pytest.approx(state.s1_onset_ms + 0.7 * state.systole_ms, abs=8)
    assert force.markers.force_peak_ms == pytest.approx(state.s1_onset_ms + 60, abs=5)
    assert len(force.low.average.mean) == len(force.low.average.spread) == 180 + 1 + 520
    assert force.high.intervals.slope == pytest.approx(1, abs=0.05)
    assert force.high.intervals.r_squared > 0.9
    assert abs(force.low.intervals.agreement.bias) < 2


def test_volts_become_newtons_by_the_weights_and_are_no_force_without_them():
    volts = replace(FORCE, unit="V", scale=FORCE.scale * 2.5)
    weights = [(grams, 0.1 + 2.5 * 0.00980665 * grams) for grams in (0, 50, 100)]

    expected = analyse(ECG, FORCE).markers.force_low_peak_to_peak_n
    assert expected == pytest.approx(0.08, rel=0.1)
    assert analyse(ECG, volts, force_calibration=weights).markers.force_low_peak_to_peak_n == pytest.approx(
        expected
    )
    assert analyse(ECG, volts).markers.force_low_peak_to_peak_n is None


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([(0, 1)], "two different"),
        ([(0, 0), (50, 3), (100, 0.1)], "straight line"),
        ([(0, 0), (1e300, 1)], "in size"),
    ],
)
def test_weights_that_give_no_line_are_refused(weights, cause):
    with pytest.raises(SettingsError, match=cause):
        analyse(ECG, FORCE, force_calibration=weights)


def test_a_knock_is_left_out_of_the_average():
    knocked = FORCE.values()
    knocked[150_000:152_000] += 2
    markers = analyse(ECG, replace(FORCE, samples=knocked, scale=1)).markers
    assert markers.force_low_peak_to_peak_n == pytest.approx(0.08, rel=0.1)
    assert markers.force_high_agreement_ms < 13


@pytest.mark.parametrize(
    "samples", [np.zeros(300_000), *np.random.default_rng(1).normal(0, 99, (3, 300_000))]
)
def test_a_force_that_does_not_follow_the_heart_is_rejected(samples):
    result = analyse(ECG, replace(FORCE, samples=samples))
    assert result.rejection.reason is Reason.NO_CONTRACTION
    assert result.markers.force_trough_ms is None
    assert result.markers.heart_rate_bpm == pytest.approx(MADE.truth.heart_rate_bpm, abs=1)


def test_a_force_alone_gives_beats_but_no_times_from_an_r_peak():
    result = analyse(FORCE)
    assert (result.accepted, result.beat_source) == (True, ChannelKind.FORCE)
    assert result.markers.heart_rate_bpm == pytest.approx(MADE.truth.heart_rate_bpm, abs=1.5)
    assert result.markers.force_trough_ms is None
