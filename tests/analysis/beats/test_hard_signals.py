"""Where a person could count the beats they are right. Where nobody could, there is a named rejection."""

from dataclasses import replace

import numpy as np
import pytest

from beatfold.analysis.rhythm.variability import rhythm_markers
from beatfold.dsp.filters import band_pass

TIME_S = np.arange(15_000) / 500


def assert_right(beats, truth_s, tolerance_s=0.005):
    assert beats.rejection is None
    assert beats.times_s == pytest.approx(truth_s, abs=tolerance_s)
    assert rhythm_markers(beats).heart_rate_bpm == pytest.approx(60 / np.median(np.diff(truth_s)), rel=0.01)


def assert_refused(beats, reason):
    assert beats.rejection.reason == reason
    assert len(beats) == 0
    assert rhythm_markers(beats).heart_rate_bpm is None


@pytest.mark.parametrize("bpm", [25, 45, 80, 140, 200, 280])
def test_any_heart_rate_of_a_large_animal(draw_ecg, beats_of, bpm):
    ecg, truth_s = draw_ecg(bpm)
    assert_right(beats_of(ecg), truth_s)


@pytest.mark.parametrize("bpm", [60, 100, 160])
@pytest.mark.parametrize("t_wave", [1.3, 3, -2])
def test_a_t_wave_taller_than_the_r(draw_ecg, beats_of, bpm, t_wave):
    ecg, truth_s = draw_ecg(bpm, t_wave=t_wave)
    assert_right(beats_of(ecg), truth_s)


@pytest.mark.parametrize("bpm", [35, 80])
def test_a_synthetic_ecg_with_no_noise_at_all(draw_ecg, beats_of, bpm):
    ecg, truth_s = draw_ecg(bpm, noise=0)
    assert_right(beats_of(ecg), truth_s)


@pytest.mark.parametrize("until_s", [5, 15, 27])
@pytest.mark.parametrize("stretch", ["flat", "railed", "gap", "quiet", "noise"])
def test_no_beat_is_invented_before_the_lead_is_on(draw_ecg, beats_of, until_s, stretch):
    ecg, truth_s = draw_ecg()
    noise = np.random.default_rng(1).standard_normal(len(ecg))
    off = {"flat": 0, "railed": 5, "gap": np.nan, "quiet": 0.01 * noise, "noise": 0.3 * noise}[stretch]

    beats = beats_of(np.where(until_s > TIME_S, off, ecg))

    if until_s == 27 and stretch in ("quiet", "noise"):  # the heart may have stood still until then
        assert beats.rejection.reason == "low_coverage"
        beats = replace(beats, rejection=None)
    assert_right(beats, truth_s[truth_s > until_s])


def test_intervals_across_gaps_are_not_counted(draw_ecg, beats_of):
    ecg, truth_s = draw_ecg(60)
    lost = np.arange(len(truth_s)) % 5
    for beat_s in truth_s[(lost == 1) | (lost == 3)]:
        ecg[np.abs(TIME_S - beat_s) < 0.3] = np.nan

    beats = beats_of(ecg)

    assert beats.times_s == pytest.approx(truth_s[(lost != 1) & (lost != 3)], abs=0.005)
    assert rhythm_markers(beats).heart_rate_bpm == pytest.approx(60, abs=1.5)


def test_single_lost_samples_cost_nothing(draw_ecg, beats_of):
    ecg, truth_s = draw_ecg()
    ecg[::97] = np.nan
    assert_right(beats_of(ecg), truth_s)


@pytest.mark.parametrize("limit", [0.5, 0.15])
def test_clipping(draw_ecg, beats_of, limit):
    ecg, truth_s = draw_ecg()
    assert_right(beats_of(ecg.clip(-limit, limit)), truth_s, 0.01)


@pytest.mark.parametrize("mains_hz", [50, 49.7, 60])
@pytest.mark.parametrize("size", [0.5, 30])
def test_strong_mains(draw_ecg, beats_of, mains_hz, size):
    ecg, truth_s = draw_ecg()
    phase = 2 * np.pi * mains_hz * TIME_S + 1
    assert_right(beats_of(ecg + size * (np.sin(phase) + 0.2 * np.sin(3 * phase))), truth_s)


def test_wander_and_a_jump_in_gain(draw_ecg, beats_of):
    ecg, truth_s = draw_ecg()
    assert_right(beats_of(ecg + 5 * np.sin(2 * np.pi * 0.3 * TIME_S)), truth_s)
    assert_right(beats_of(ecg * np.where(TIME_S > 15.1, 4, 1)), truth_s)


@pytest.mark.parametrize("margin_s", [0.004, 0.02, 0.06])
def test_beats_at_the_very_edges(draw_ecg, beats_of, margin_s):
    ecg, truth_s = draw_ecg(np.linspace(margin_s, 10 - margin_s, 13), duration_s=10)
    assert_right(beats_of(ecg), truth_s, 0.012)


def test_three_beats_are_enough(draw_ecg, beats_of):
    ecg, truth_s = draw_ecg(70, duration_s=2.5)

    assert len(truth_s) == 3
    assert_right(beats_of(ecg), truth_s)


def test_two_beats_give_their_rate_and_a_rejection(draw_ecg, beats_of):
    ecg, truth_s = draw_ecg([0.6, 1.6], duration_s=2.2)

    beats = beats_of(ecg)

    assert beats.rejection.reason == "too_few_beats"
    assert beats.times_s == pytest.approx(truth_s, abs=0.005)
    assert rhythm_markers(beats).heart_rate_bpm == pytest.approx(60, abs=0.5)


@pytest.mark.parametrize("duration_s", [0, 0.002, 1.9])
def test_under_two_seconds_is_too_short(draw_ecg, beats_of, duration_s):
    assert_refused(beats_of(draw_ecg([0.3, 0.9, 1.5], duration_s=duration_s)[0]), "too_short")


@pytest.mark.parametrize("kind", ["ecg", "acceleration"])
@pytest.mark.parametrize("value", [0, 3.3, np.nan, np.inf, 1e300])
def test_a_flat_whole(beats_of, kind, value):
    assert_refused(beats_of(np.full(5000, value), rate_hz=498, kind=kind), "flat_signal")


NOISES = {
    "white": lambda white: white,
    "brown": np.cumsum,
    "in the band of the QRS": lambda white: band_pass(white, 500, 5, 25),
    "in the band of the sounds": lambda white: band_pass(white, 500, 20, 40),
    "spiky": lambda white: white**3,
    "last bit": lambda white: np.rint(white / 4),
    "mains": lambda white: np.sin(2 * np.pi * 50 * TIME_S[: len(white)]) + 0.01 * white,
    "slow sine": lambda white: np.sin(2 * np.pi * 1.2 * TIME_S[: len(white)]),
}


@pytest.mark.parametrize("kind", ["ecg", "pcg"])
@pytest.mark.parametrize("noise", NOISES)
def test_pure_noise_has_no_beats(beats_of, kind, noise):
    rng = np.random.default_rng(2)
    for count in (1500, 5000, 15_000):
        assert_refused(beats_of(NOISES[noise](rng.standard_normal(count)), kind=kind), "no_beats")


def test_as_noise_grows_the_heart_rate_is_right_until_it_is_withheld(draw_ecg, beats_of):
    ecg, _ = draw_ecg(80)
    noise = band_pass(np.random.default_rng(3).standard_normal(len(ecg)), 500, 3, 30)

    rates = [rhythm_markers(beats_of(ecg + size * noise)).heart_rate_bpm for size in np.geomspace(0.2, 4, 15)]

    assert rates[0] is not None
    assert rates[-1] is None
    assert all(rate is None or rate == pytest.approx(80, abs=3) for rate in rates)


RODENTS = [("rat", 400, 4), ("rat", 450, 2.5), ("mouse", 500, 6), ("mouse", 600, 3), ("mouse", 700, 8)]


@pytest.mark.parametrize(("species", "bpm", "pace"), RODENTS)
def test_a_rodent_needs_its_setting_and_is_told_so(draw_ecg, beats_of, species, bpm, pace):
    ecg, truth_s = draw_ecg(bpm, pace=pace, rate_hz=1000, duration_s=10)
    assert_right(beats_of(ecg, rate_hz=1000, species=species), truth_s, 0.002)

    as_pig = beats_of(ecg, rate_hz=1000)
    assert_refused(as_pig, "heart_rate_out_of_range")
    assert "rat or mouse" in as_pig.rejection.message


@pytest.mark.parametrize("species", ["rat", "mouse"])
def test_a_pig_under_a_rodents_setting_is_told_so(draw_ecg, beats_of, species):
    beats = beats_of(draw_ecg(80, duration_s=10)[0], species=species)

    assert_refused(beats, "heart_rate_out_of_range")
    assert "--species pig" in beats.rejection.message


def test_a_rate_too_low_for_a_qrs_is_named(draw_ecg, beats_of):
    assert_refused(beats_of(draw_ecg(rate_hz=20)[0], rate_hz=20), "low_sample_rate")
