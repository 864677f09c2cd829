from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import signal

from beatfold.recording import ChannelKind
from beatfold.simulation.pig import Decompensation, Pig, physiology, simulate
from beatfold.simulation.study import paper_pigs, paper_study

START = datetime(2026, 3, 2, tzinfo=UTC)


def band(channel, low_hz, high_hz):
    design = signal.butter(5, [low_hz, high_hz], "bandpass", fs=channel.rate_hz, output="sos")
    return signal.sosfiltfilt(design, channel.values())


def beat_snr_db(values, rate_hz, beats_s, sound_s, quiet_s):
    """Equation 1 of the 2021 paper, on the true spans."""

    def part(beat_s, span_s):
        return values[round((beat_s + span_s[0]) * rate_hz) : round((beat_s + span_s[1]) * rate_hz)]

    return [10 * np.log10(np.max(part(b, sound_s) ** 2) / np.mean(part(b, quiet_s) ** 2)) for b in beats_s]


def test_the_same_arguments_give_the_same_samples():
    pig = Pig("a", 1)
    first, again, later = (
        simulate(pig, at, duration_s=5) for at in (START, START, START + timedelta(hours=1))
    )
    assert first.recording.content_digest == again.recording.content_digest != later.recording.content_digest
    assert first.recording.simulated


@pytest.mark.parametrize(
    ("implant", "rates_hz"),
    [
        ("V1", [1000, 4000, 4000, 4000]),
        ("V2", [498, 4000, 4000, 4000]),
        ("strain", [1000, 200]),
        ("force", [10_000] * 3),
    ],
)
def test_each_implant_has_its_own_rates(implant, rates_hz):
    recording = simulate(Pig("a", 1, implant=implant), START, duration_s=5).recording
    assert [channel.rate_hz for channel in recording.channels] == rates_hz
    assert {channel.duration_s for channel in recording.channels} == {5}


def test_the_ecg_saturates_as_the_implant_wakes_and_gravity_is_felt():
    simulated = simulate(Pig("a", 2), START)
    ecg = np.abs(simulated.recording.channels[0].values())
    assert ecg[:200].min() == 5 > ecg[1500:].max()

    felt = [axis.values()[20_000:].mean() for axis in simulated.recording.of_kind(ChannelKind.ACCELERATION)]
    assert felt == pytest.approx(simulated.truth.gravity, abs=0.02)


@pytest.mark.parametrize(
    ("heart_failure", "table_4"), [(False, (94, 288, 152, 171)), (True, (71, 367, 195, 185))]
)
def test_timing_is_near_the_papers_table_4(heart_failure, table_4):
    states = [
        physiology(Pig("a", seed, heart_failure), START + timedelta(hours=hour))
        for seed in range(20)
        for hour in range(48)
    ]
    means = np.mean(
        [(s.heart_rate_bpm, s.systole_ms, s.s1_duration_ms, s.s2_duration_ms) for s in states], axis=0
    )
    assert means == pytest.approx(table_4, rel=0.06)


def test_snr_is_near_the_papers_table_5():
    qrs, s1, s2 = [], [], []
    for seed in range(6):
        for pig, at in list(paper_study(START, seed))[seed::83]:
            simulated = simulate(pig, at, duration_s=12)
            state, beats_s = simulated.truth.state, simulated.truth.beats_s[3:-2]
            ecg, *axes = simulated.recording.channels
            s1_span = np.array([0, state.s1_duration_ms]) / 1000 + state.s1_onset_ms / 1000
            s2_span = np.array([0, state.s2_duration_ms]) / 1000 + s1_span[0] + state.systole_ms / 1000

            qrs += beat_snr_db(band(ecg, 20, 50), ecg.rate_hz, beats_s, (-0.02, 0.02), (0.12, 0.36))
            for axis in axes:
                values = band(axis, 20, 40)
                s1 += beat_snr_db(values, axis.rate_hz, beats_s, s1_span, (s1_span[1], s2_span[0]))
                s2 += beat_snr_db(values, axis.rate_hz, beats_s, s2_span, (s1_span[1], s2_span[0]))

    assert [np.mean(qrs), np.mean(s1), np.mean(s2)] == pytest.approx([23.9, 15.9, 11.7], abs=1.0)
    assert [np.std(qrs), np.std(s1), np.std(s2)] == pytest.approx([4.9, 5.9, 6.0], abs=1.5)


def test_pigs_are_livelier_by_day():
    def mean_at(hour):
        states = [physiology(Pig("a", 3), START + timedelta(days=day, hours=hour)) for day in range(30)]
        return np.mean([(state.heart_rate_bpm, state.activity_g) for state in states], axis=0)

    assert (mean_at(14) > 1.15 * mean_at(2)).all()


def test_a_decompensation_builds_to_its_peak_and_passes():
    well = paper_pigs()[5]
    episode = Decompensation(START + timedelta(days=2), START + timedelta(days=7))
    ill = replace(well, decompensations=(episode,))

    for at in (episode.onset, episode.peak + timedelta(days=5)):
        assert physiology(ill, at) == physiology(well, at)

    before, worst = physiology(well, episode.peak), physiology(ill, episode.peak)
    assert worst.s1_peak_to_peak < 0.75 * before.s1_peak_to_peak
    assert worst.activity_g < 0.75 * before.activity_g
    assert worst.s3_peak_to_peak > 2 * before.s3_peak_to_peak
    assert worst.heart_rate_bpm > 1.15 * before.heart_rate_bpm
    assert worst.breathing_rate_per_min > 1.15 * before.breathing_rate_per_min


def test_an_ectopic_beat_is_early_and_followed_by_a_pause():
    pig = Pig("a", 4)
    state = replace(physiology(pig, START), ectopic_share=0.1, interval_sd_ms=5)
    truth = simulate(pig, START, state=state).truth
    cycles = np.diff(truth.beats_s) * state.heart_rate_bpm / 60

    assert truth.ectopic.any()
    assert (cycles[truth.ectopic[1:]] < 0.8).all()
    assert (cycles[truth.ectopic[:-1]] > 1.2).all()
    assert truth.sdnn_ms < 10
