from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

import beatfold
from beatfold import Channel, ChannelKind, Reason, Recording
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.strain.measures import heart_rate_each_second
from beatfold.learning.strain.traces import heartless_trace
from beatfold.simulation.pig import Pig, physiology, simulate
from beatfold.simulation.rhythm import sinus_rhythm
from benchmarks import mechanics
from tests.needs import shared

AT = datetime(2026, 3, 2, 4, tzinfo=UTC)
PIG = Pig("wall", 5, implant="strain")
STATE = replace(physiology(PIG, AT), ectopic_share=0)
MADE = simulate(PIG, AT, state=STATE)
ECG, STRAIN = MADE.recording.channels
DEFAULT = mechanics.DETECTORS["`analyze` (default)"]


def lone(values, unit="ue", rate_hz=200, *others, **settings):
    channel = Channel("STRAIN", ChannelKind.STRAIN, unit, rate_hz, values)
    return beatfold.analyze(Recording((channel, *others)), **settings)


def dips(depth_ue=600, fall_s=0.2, cycle_s=0.75):
    """Half a cosine down and half up again: the steepest fall is depth * pi / (2 * fall_s)."""
    phase = np.arange(6000) / 200 % cycle_s / fall_s
    return -depth_ue * np.sin(np.pi / 2 * np.minimum(phase, 2)) ** 2


@pytest.mark.parametrize("detector", ["network", "thresholds"])
def test_a_lone_strain_is_accepted_with_its_rate_and_variability(detector):
    result = lone(STRAIN.values(), strain_detector=detector)

    assert result.accepted
    assert result.beat_source is ChannelKind.STRAIN
    assert result.markers.heart_rate_bpm == pytest.approx(MADE.truth.heart_rate_bpm, abs=1)
    assert result.markers.rmssd_ms == pytest.approx(
        MADE.truth.rmssd_ms, rel=0.2
    )  # a long filling delays the fall
    assert result.markers.systole_ms is result.markers.contraction_delay_ms is None


def test_beat_times_are_far_finer_than_the_networks_step():
    found_s = np.array(lone(STRAIN.values()).beats_s)
    errors_s = found_s - MADE.truth.beats_s[np.abs(found_s[:, None] - MADE.truth.beats_s).argmin(axis=1)]
    assert errors_s.std() < 0.004


@pytest.mark.parametrize("bpm", [36, 55, 70, 130, 180, 220])
@pytest.mark.parametrize(("systolic_share", "power"), [(0.35, 1), (0.5, 1), (0.5, 2), (0.6, 2)])
def test_a_slow_heart_is_not_doubled_and_a_brief_systole_not_missed(bpm, systolic_share, power):
    time_s = np.arange(6000) / 200
    dip = np.sin(np.pi * np.minimum(time_s * bpm / 60 % 1 / systolic_share, 1)) ** power
    markers = lone(-700 * dip + 80 * np.sin(1.7 * time_s)).markers
    assert markers.heart_rate_bpm == pytest.approx(bpm, rel=0.02)


def test_amplitude_and_rate_are_those_of_a_known_dip():
    markers = lone(dips()).markers
    assert markers.strain_amplitude_ue == pytest.approx(600, rel=0.02)
    assert markers.strain_rate_ue_per_s == pytest.approx(600 * np.pi / 0.4, rel=0.04)


@pytest.mark.parametrize(("unit", "per_ue", "rest"), [("nm", 1.21e-3, 1565), ("pm", 1.21, 0)])
def test_a_wavelength_is_converted_at_1_21_pm_a_microstrain(unit, per_ue, rest):
    warming_ue = np.linspace(0, 900, 6000)
    markers = lone(rest + per_ue * (dips() + warming_ue), unit).markers
    assert markers.strain_amplitude_ue == pytest.approx(600, rel=0.02)


def test_a_reference_grating_takes_out_what_a_filter_cannot():
    flushes_nm = 2 * np.sin(2 * np.pi * 0.4 * np.arange(6000) / 200)
    wall_nm = 1565 + 1.21e-3 * dips() + flushes_nm
    reference = Channel("FBG ref", ChannelKind.STRAIN_REFERENCE, "nm", 50, 1545 + flushes_nm[::4])

    assert lone(wall_nm, "nm", 200, reference).markers.strain_amplitude_ue == pytest.approx(600, rel=0.03)
    assert lone(wall_nm, "nm").markers.strain_amplitude_ue != pytest.approx(600, rel=0.03)


def test_counts_give_beats_and_no_amplitude():
    result = lone(dips(), "counts")
    assert result.markers.heart_rate_bpm == pytest.approx(80, abs=0.1)
    assert result.markers.strain_amplitude_ue is None


def test_the_delay_from_the_r_peak_follows_the_true_one():
    early, late = (
        beatfold.analyze(simulate(PIG, AT, state=replace(STATE, s1_onset_ms=delay_ms)).recording)
        for delay_ms in (20, 70)
    )
    assert early.beat_source is ChannelKind.ECG
    assert early.markers.beats_without_contraction == 0
    assert 20 <= early.markers.contraction_delay_ms < 80
    assert late.markers.contraction_delay_ms - early.markers.contraction_delay_ms == pytest.approx(50, abs=2)


def test_electrical_beats_with_no_contraction_are_flagged():
    rhythm = sinus_rhythm(STATE, 30, np.random.default_rng(0))
    rhythm.strength[[10, 20, 21]] = 0
    result = beatfold.analyze(simulate(PIG, AT, state=STATE, rhythm=rhythm).recording)

    assert result.accepted
    assert result.markers.beats_without_contraction == 3
    assert result.strain.beats_without_contraction_s == pytest.approx(rhythm.beats_s[[10, 20, 21]], abs=0.03)


def test_a_wall_that_never_moves_is_rejected_and_keeps_its_heart_rate():
    still = replace(STRAIN, samples=np.random.default_rng(0).normal(0, 20, 6000))
    result = beatfold.analyze(Recording((ECG, still)))

    assert result.rejection.reason is Reason.NO_CONTRACTION
    assert result.markers.heart_rate_bpm == pytest.approx(MADE.truth.heart_rate_bpm, abs=1)
    assert result.markers.beats_without_contraction >= len(result.beats_s) - 4


def test_a_gap_is_no_missed_contraction_and_no_long_interval():
    values = STRAIN.values()
    values[2000:3000] = np.nan
    result = lone(values, "ue", 200, ECG)

    assert result.markers.beats_without_contraction == 0
    assert not [time_s for time_s in result.strain.contractions_s if 10 < time_s < 15]
    assert min(rate for rate in result.strain.heart_rate_bpm if rate) > 0.85 * STATE.heart_rate_bpm


def test_the_wall_gives_the_beats_when_the_ecg_is_dead():
    result = beatfold.analyze(Recording((replace(ECG, samples=0 * ECG.samples), STRAIN)))
    assert result.accepted
    assert result.beat_source is ChannelKind.STRAIN


def test_a_long_recording_loses_and_doubles_no_beat_between_blocks():
    beats_s = lone(np.tile(dips(), 5)).beats_s
    assert beats_s[0] < 2 and beats_s[-1] > 148
    assert np.diff(beats_s) == pytest.approx(0.75, abs=0.003)


def test_a_mouse_needs_only_its_species():
    assert lone(dips(), "ue", 1500, species="mouse").markers.heart_rate_bpm == pytest.approx(600, abs=1)


def test_the_rate_of_each_second_looks_back_six_seconds():
    times_s = np.concatenate([np.arange(0, 10.0), np.arange(10, 20, 0.5)])
    rates = heart_rate_each_second(Beats(times_s=times_s, after_gap=np.zeros(30, bool)), 28)
    assert rates[[0, 9, 12, 15]].tolist() == [60, 60, 90, 120]
    assert np.isnan(rates[-1])


@pytest.mark.parametrize(
    ("values", "rate_hz", "reason"),
    [
        (np.full(6000, 7.0), 200, Reason.FLAT_SIGNAL),
        (np.full(6000, np.nan), 200, Reason.FLAT_SIGNAL),
        (dips()[:300], 200, Reason.TOO_SHORT),
        (dips()[::20], 10, Reason.LOW_SAMPLE_RATE),
        *((heartless_trace(seed, 30).strain, 200, Reason.NO_CONTRACTION) for seed in range(12)),
    ],
)
def test_no_heart_gets_a_named_rejection_and_no_beats(values, rate_hz, reason):
    result = lone(values, "ue", rate_hz)
    assert (result.rejection.reason, result.beats_s, result.markers.heart_rate_bpm) == (reason, (), None)


@pytest.mark.parametrize(("irregular", "floor_bpm"), [(False, 2.0), (True, 4.6)])
def test_accuracy_floor_on_simulated_walls(irregular, floor_bpm):
    score = mechanics.score(mechanics.simulated(15, irregular=irregular), DEFAULT)
    assert score.error_bpm < floor_bpm
    assert score.covered_percent > 99


@pytest.mark.parametrize("make", ["displacement", "pressure"])
def test_accuracy_floor_on_real_animals_that_the_network_has_not_seen(make):
    shared("data/dogs")
    score = mechanics.score(mechanics.unseen(make), DEFAULT)
    assert score.error_bpm < 2.7
    assert score.covered_percent > 90


@pytest.mark.parametrize("seed", range(6))
def test_the_random_steps_of_a_loose_connector_are_no_heart(seed):
    steps = np.random.default_rng(seed).random(6000) < 0.0075
    assert not lone(500.0 * (steps.cumsum() % 2)).accepted


def test_a_wall_that_ignores_the_ecg_has_no_delay():
    cycle_s = 1.37 * 60 / MADE.truth.heart_rate_bpm
    markers = lone(dips(cycle_s=cycle_s), "ue", 200, ECG).markers

    assert markers.contraction_delay_ms is None
    assert markers.beats_without_contraction > 10
