from dataclasses import replace
from datetime import UTC, datetime

import pytest

from beatfold import Recording, analyze
from beatfold.simulation.pig import Pig, physiology, simulate

AT = datetime(2025, 3, 1, 2, tzinfo=UTC)


@pytest.fixture(scope="module")
def recording():
    pig = Pig("p", seed=3)
    return simulate(pig, AT, state=replace(physiology(pig, AT), s1_snr_db=22, ectopic_share=0)).recording


@pytest.fixture(scope="module")
def in_step(recording):
    return analyze(recording).markers


def assert_same_sounds(analysis, expected):
    assert analysis.accepted
    assert analysis.markers.systole_ms == pytest.approx(expected.systole_ms, abs=10)
    assert analysis.markers.s1_peak_to_peak == pytest.approx(expected.s1_peak_to_peak, rel=0.1)
    assert analysis.markers.heart_rate_bpm == pytest.approx(expected.heart_rate_bpm, abs=0.5)
    assert analysis.markers.q_to_s1_ms is None


def test_one_clock_gives_no_lag_or_drift_and_the_beats_cover_all(in_step):
    assert (in_step.clock_drift_pct, in_step.vibration_lag_ms) == (None, None)
    assert in_step.q_to_s1_ms is not None
    assert in_step.beat_coverage_pct > 96


@pytest.mark.parametrize("drift_pct", [-0.2, 0.5, 2.4])
def test_a_drift_is_measured_and_costs_nothing(recording, in_step, drift_pct):
    ecg, *axes = recording.channels
    drifting = [replace(axis, rate_hz=axis.rate_hz / (1 + drift_pct / 100)) for axis in axes]

    analysis = analyze(Recording((ecg, *drifting)))

    assert analysis.markers.clock_drift_pct == pytest.approx(drift_pct, abs=0.03)
    assert analysis.markers.s1_peak_to_peak == pytest.approx(in_step.s1_peak_to_peak, rel=0.1)
    assert analysis.markers.systole_ms == pytest.approx(in_step.systole_ms * (1 + drift_pct / 100), abs=10)


@pytest.mark.parametrize("lag_s", [-0.25, 0.2])
def test_a_shifted_vibration_is_averaged_by_its_own_beats(recording, in_step, lag_s):
    ecg, *axes = recording.channels

    analysis = analyze(Recording((ecg.window(2 + lag_s, 29 + lag_s), *(axis.window(2, 29) for axis in axes))))

    assert analysis.markers.vibration_lag_ms == pytest.approx(1000 * lag_s, abs=40)
    assert_same_sounds(analysis, in_step)


def test_the_coverage_counts_what_is_lost(recording):
    samples = recording.channels[0].values()
    samples[12_000:] = float("nan")

    analysis = analyze(Recording((replace(recording.channels[0], samples=samples),)))

    assert analysis.accepted
    assert analysis.markers.beat_coverage_pct == pytest.approx(40, abs=3)
