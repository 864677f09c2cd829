from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from beatfold import AnalysisSettings, Channel, Recording, analyze, read
from beatfold.analysis.core.qt_correction import QtCorrection
from beatfold.analysis.pipeline import explain
from beatfold.plots.waves import waves_figure
from beatfold.simulation.pig import Pig, simulate
from tests import needs
from tests.fixtures.drawn_ecg import ecg, hump

LEAD = ecg()


def of(*channels, **settings):
    return analyze(Recording(channels), **settings).markers


def intervals(markers):
    return markers.pr_ms, markers.qrs_ms, markers.qt_ms


@pytest.mark.parametrize(
    ("species", "truth", "bpm", "rate_hz"),
    [
        ("human", (170, 95, 400), 60, 250),
        ("pig", (110, 60, 330), 90, 500),
        ("pig", (90, 55, 220), 170, 500),
        ("dog", (105, 38, 230), 80, 1000),
        ("pig", (105, 38, 230), 80, 1000),  # a dog, where nobody set the species
        ("rabbit", (65, 30, 150), 220, 1000),
        ("rat", (48, 17, 70), 360, 2000),
        ("mouse", (35, 10, 48), 560, 4000),
    ],
)
def test_each_species_gets_its_own_intervals(species, truth, bpm, rate_hz):
    pr_ms, qrs_ms, qt_ms = intervals(
        of(ecg(*truth, bpm, rate_hz=rate_hz, duration_s=1200 / bpm), species=species)
    )

    assert (pr_ms, qt_ms) == pytest.approx(truth[::2], rel=0.08)
    assert qrs_ms == pytest.approx(truth[1], rel=0.2)


@pytest.mark.parametrize(
    ("name", "change_ms"),
    [("pr_ms", 15), ("pr_ms", 170), ("qrs_ms", 15), ("qrs_ms", 70), ("qt_ms", 15), ("qt_ms", 200)],
)
def test_a_longer_wave_at_the_same_heart_rate_moves_its_own_interval(name, change_ms):
    usual = {"pr_ms": 130, "qrs_ms": 70, "qt_ms": 340}
    before, after = of(ecg(**usual, bpm=60)), of(ecg(**usual | {name: usual[name] + change_ms}, bpm=60))

    for each in usual:
        change = getattr(after, each) - getattr(before, each)
        assert change == pytest.approx(change_ms * (each == name), abs=5 + 0.12 * change_ms)


def test_the_heart_rate_alone_moves_no_interval():
    assert intervals(of(ecg(bpm=40, duration_s=30))) == pytest.approx(intervals(of(ecg(bpm=110))), abs=7)


def test_gain_offset_polarity_hum_and_a_gap_change_no_interval():
    expected = intervals(of(LEAD))
    assert intervals(of(replace(LEAD, scale=-1e4, offset=3e5, unit="counts"))) == pytest.approx(
        expected, abs=1
    )

    values = LEAD.values() + 0.3 * np.sin(2 * np.pi * 50 * np.arange(7500) / 500)
    values[3000:3700] = np.nan
    assert intervals(of(replace(LEAD, samples=values))) == pytest.approx(expected, abs=5)


def test_ventricular_beats_stay_out_of_the_mean():
    slow = ecg(bpm=45, duration_s=30)
    time_s, values = np.arange(15000) / 500, slow.values()
    for beat_s in analyze(Recording((slow,))).beats_s[::2]:
        values += 0.5 * hump(time_s, beat_s + 0.7, beat_s + 0.9) - 1.5 * hump(
            time_s, beat_s + 0.5, beat_s + 0.63
        )
    assert intervals(of(replace(slow, samples=values))) == pytest.approx(intervals(of(slow)), abs=6)


def test_what_cannot_be_seen_is_null():
    fibrillating = ecg(p_mv=0, spread=0.2)
    time_s = np.arange(7500) / 500
    f_waves = 0.05 * np.sin(2 * np.pi * (6.3 * time_s + np.sin(1.7 * time_s)))
    markers = of(replace(fibrillating, samples=fibrillating.samples + f_waves))
    assert markers.pr_ms is None and markers.qrs_ms

    flat_t = of(ecg(t_mv=0))
    assert flat_t.qt_ms is flat_t.qtc_ms is None and flat_t.pr_ms
    assert intervals(of(ecg(rate_hz=60))) == (None, None, None)


def test_p_waves_that_conduct_no_beat_give_no_pr():
    escape = ecg(p_mv=0, bpm=42, duration_s=30)
    p_waves = 0.15 * hump(np.arange(15000) / 500 % 0.613, 0, 0.08)
    assert of(replace(escape, samples=escape.samples + p_waves)).pr_ms is None


@pytest.mark.parametrize("st_mv", [-0.15, 0.0, 0.25])
def test_the_st_level_is_in_millivolts_where_the_lead_is(st_mv):
    lead = ecg(st_mv=st_mv)
    assert of(lead).st_level_mv == pytest.approx(st_mv, abs=0.02)

    raw = of(replace(lead, unit="counts", scale=200))
    assert raw.st_level_mv is None and raw.st_level_pct == pytest.approx(100 * st_mv / 1.25, abs=3)


@pytest.mark.parametrize(
    ("formula", "qt_ms", "cycle_ms", "expected_ms"),
    [
        ("fridericia", 300, 512, 375),
        ("bazett", 300, 640, 375),
        ("van-de-water", 200, 500, 243.5),
        ("kmecova", 60, 216, 50),
        ("mitchell", 55, 121, 50),
    ],
)
def test_each_correction_is_its_published_formula(formula, qt_ms, cycle_ms, expected_ms):
    assert QtCorrection(formula).corrected_ms(qt_ms, cycle_ms) == pytest.approx(expected_ms)


@pytest.mark.parametrize(
    ("settings", "formula"),
    [
        ({}, "fridericia"),
        ({"species": "dog"}, "van-de-water"),
        ({"species": "dog", "qt_correction": "bazett"}, "bazett"),
    ],
)
def test_qtc_follows_the_species_unless_a_setting_says_otherwise(settings, formula):
    markers = of(ecg(105, 45, 230), **settings)
    assert markers.qtc_ms == pytest.approx(
        QtCorrection(formula).corrected_ms(markers.qt_ms, markers.cycle_ms), abs=0.1
    )


def test_an_unset_correction_is_not_stored():
    assert "qt_correction" not in AnalysisSettings().model_dump()


@pytest.mark.parametrize("duration_s", [15, 90])
def test_rejected_sounds_cost_no_interval(duration_s):
    noise = Channel(
        "ACC", "acceleration", "g", 500, np.random.default_rng(0).standard_normal(500 * duration_s)
    )
    result = analyze(Recording((ecg(duration_s=duration_s), noise)))

    assert not result.accepted and result.markers.q_to_s1_ms is None
    assert intervals(result.markers) == pytest.approx(intervals(of(LEAD)), abs=5)


def test_q_to_s1_and_the_window_follow_a_delay_of_the_sounds():
    recording = simulate(Pig("a", seed=1), datetime(2026, 3, 2, 4, tzinfo=UTC)).recording
    lead, *axes = recording.channels
    late = [replace(axis, samples=np.roll(axis.samples, round(0.02 * axis.rate_hz))) for axis in axes]
    before, after = of(lead, *axes), of(lead, *late)

    assert after.q_to_s1_ms - before.q_to_s1_ms == pytest.approx(20, abs=5)
    assert before.q_to_s1_pct == pytest.approx(100 * before.q_to_s1_ms / before.cycle_ms, abs=0.02)
    assert before.electromechanical_window_ms == pytest.approx(
        before.q_to_s1_ms + before.systole_ms - before.qt_ms, abs=0.3
    )


def test_the_figure_draws_the_intervals_that_were_measured():
    explanation = explain(Recording((ecg(p_mv=0),)))
    figure = waves_figure(explanation.waves)
    bars = [shape["x1"] - shape["x0"] for shape in figure.spec["layout"]["shapes"] if shape["type"] == "rect"]

    assert bars == pytest.approx(intervals(explanation.analysis.markers)[1:], abs=0.1)
    assert figure.caption.endswith("PR.")


@pytest.mark.parametrize(
    ("record", "species", "ranges_ms"),
    [
        ("zoo/Dog_05_00", "dog", [(90, 130), (45, 75), (200, 240)]),
        ("zoo/Rabbit_02_part_2_00", "rabbit", [(65, 85), (30, 45), (125, 155)]),
        ("zoo/Mouse_24_05", "mouse", [(30, 45), (8, 15), (45, 65)]),
        ("pigs/MP216_baseline_b_000", "pig", [(85, 115), (60, 85), (360, 400)]),
    ],
)
def test_real_animals_get_the_intervals_that_their_plots_show(record, species, ranges_ms):
    found = intervals(analyze(read(needs.shared(f"data/{record}.hea")), species=species).markers)
    assert all(low < value < high for value, (low, high) in zip(found, ranges_ms, strict=True)), found
