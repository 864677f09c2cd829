import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.beats.matching import compare_beats, match_beats
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.rhythm.variability import rhythm_markers
from beatfold.dsp.resampling import resample
from beatfold.recording import Channel, Recording
from beatfold.simulation.pig import Pig, physiology, simulate

AT = datetime(2025, 3, 1, 2, tzinfo=UTC)
ROBUST, PAPER = AnalysisSettings(), AnalysisSettings(method="paper")


@pytest.fixture(scope="module")
def pig():
    animal = Pig("p", seed=3)
    return simulate(animal, AT, state=replace(physiology(animal, AT), s1_snr_db=22, ectopic_share=0))


def settled(times_s):
    return times_s[(times_s > 1.2) & (times_s < 29.7)]


def with_ecg(recording, samples):
    ecg, *axes = recording.channels
    return Recording((replace(ecg, samples=samples), *axes))


@given(exponent=st.floats(-30, 30), sign=st.sampled_from([-1, 1]), level=st.floats(-1000, 1000))
def test_times_do_not_change_with_gain_polarity_or_level(pig, beats_of, exponent, sign, level):
    ecg = pig.recording.channels[0].values()

    changed = beats_of(sign * 10**exponent * (ecg + level), rate_hz=1000)

    assert changed.times_s == pytest.approx(beats_of(ecg, rate_hz=1000).times_s, abs=1e-5)


@given(st.sampled_from([128, 250, 360, 498, 600.615, 10_000]) | st.floats(128, 5000))
def test_times_do_not_change_with_the_sampling_rate(pig, beats_of, rate_hz):
    beats = beats_of(resample(pig.recording.channels[0].values(), 1000, rate_hz), rate_hz=rate_hz)

    assert settled(beats.times_s) == pytest.approx(settled(pig.truth.beats_s), abs=0.002)


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), exponent=st.floats(-6, 6))
def test_beats_from_acceleration_do_not_change_with_rotation_or_gain(pig, beats_of, seed, exponent):
    axes = np.array([axis.values() for axis in pig.recording.channels[1:]])
    turned = Rotation.random(rng=seed).as_matrix() @ axes * 10**exponent

    before, after = (beats_of(*rows, rate_hz=4000, kind="acceleration") for rows in (axes, turned))

    assert len(before) > 20
    assert after.times_s == pytest.approx(before.times_s, abs=1e-4)


def test_every_beat_marks_the_same_point_of_its_qrs(pig):
    beats = find_beats(pig.recording, ROBUST)

    assert (beats.source, beats.channel) == ("ecg", "ECG")
    assert np.std(settled(beats.times_s) - settled(pig.truth.beats_s)) < 0.0005


@pytest.mark.parametrize("fault", ["absent", "flat", "noise"])
def test_the_acceleration_stands_in_for_the_ecg(pig, fault):
    recording = {
        "absent": Recording(pig.recording.channels[1:]),
        "flat": with_ecg(pig.recording, np.zeros(30_000)),
        "noise": with_ecg(pig.recording, np.random.default_rng(0).standard_normal(30_000)),
    }[fault]

    beats = find_beats(recording, ROBUST)

    assert (beats.source, beats.channel, beats.rejection) == ("acceleration", None, None)
    errors_s = settled(beats.times_s) - settled(pig.truth.beats_s)
    assert np.abs(errors_s).max() < 0.04
    assert errors_s.std() < 0.004


def test_the_acceleration_witnesses_beats_that_the_ecg_dropped(pig):
    ecg = pig.recording.channels[0].values()
    start, stop = np.rint(1000 * (pig.truth.beats_s[[10, 11]] + [-0.25, 0.4])).astype(int)
    ecg[start:stop] = np.linspace(ecg[start], ecg[stop], stop - start)
    ecg[start:stop] += np.random.default_rng(0).normal(0, 0.01, stop - start)
    recording = with_ecg(pig.recording, ecg)

    alone = find_beats(Recording(recording.channels[:1]), ROBUST)
    together = find_beats(recording, ROBUST)

    assert len(together) == len(alone) + 2
    assert settled(together.times_s) == pytest.approx(settled(pig.truth.beats_s), abs=0.02)


def test_a_dead_first_lead_gives_way_to_a_live_one(draw_ecg, beats_of):
    ecg, truth_s = draw_ecg()

    beats = beats_of(np.zeros(len(ecg)), np.random.default_rng(0).standard_normal(len(ecg)), ecg)

    assert beats.channel == "lead2"
    assert beats.times_s == pytest.approx(truth_s, abs=0.003)


def test_two_leads_that_each_fail_for_a_time_make_one_whole(draw_ecg, beats_of):
    ecg, truth_s = draw_ecg()
    time_s = np.arange(len(ecg)) / 500

    beats = beats_of(np.where(time_s < 17, ecg, np.nan), np.where(time_s > 12, -ecg, 0))

    assert beats.rejection is None
    assert beats.times_s == pytest.approx(truth_s, abs=0.015)


def test_blocks_join_without_a_seam_in_bounded_memory(draw_ecg, beats_of):
    peaks = []
    for duration_s in (120, 1200):
        ecg, truth_s = draw_ecg(83, rate_hz=250, duration_s=duration_s)
        tracemalloc.start()
        beats = beats_of(ecg, rate_hz=250)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()

        assert beats.times_s == pytest.approx(truth_s, abs=0.002)
        assert not beats.after_gap.any()
    assert peaks[1] < 1.25 * peaks[0]


def test_the_paper_drops_the_first_second_and_finds_the_rest(pig):
    beats = find_beats(pig.recording, PAPER)

    assert beats.times_s.min() >= 1
    assert settled(beats.times_s) == pytest.approx(settled(pig.truth.beats_s), abs=0.005)
    assert rhythm_markers(beats).heart_rate_bpm == pytest.approx(pig.truth.heart_rate_bpm, abs=0.5)


def test_the_paper_needs_an_ecg(pig):
    rejection = find_beats(Recording(pig.recording.channels[1:]), PAPER).rejection

    assert rejection.reason == "no_cardiac_channel"
    assert "needs an ECG" in rejection.message


def test_a_recording_with_nothing_to_analyse_is_told_what_it_has():
    rejection = find_beats(
        Recording((Channel("EEG Fpz", "other", "uV", 100, np.ones(900)),)), ROBUST
    ).rejection

    assert rejection.reason == "no_cardiac_channel"
    assert "EEG Fpz (other)" in rejection.message
    assert "ECG, acceleration, PCG" in rejection.message


def test_matching_is_one_to_one():
    assert match_beats(np.array([1.0, 1.05]), np.array([1.02]), -0.1, 0.1).tolist() == [[0, 0]]
    assert match_beats(np.array([1.0]), np.array([0.99, 1.01]), -0.1, 0.1).tolist() == [[0, 0]]


def test_agreement_with_a_reference_lead():
    agreement = compare_beats(np.array([1.0, 2, 3, 4]), np.array([1.004, 1.5, 1.992, 3.3, 4.006]))

    assert (agreement.matched, agreement.missed, agreement.extra) == (3, 1, 2)
    assert (agreement.sensitivity_percent, agreement.positive_predictivity_percent) == (75, 60)
    assert agreement.jitter_ms == pytest.approx(6)
    assert compare_beats(np.empty(0), np.empty(0)).sensitivity_percent is None
