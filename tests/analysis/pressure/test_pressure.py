from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beatfold import Channel, Recording, analyze
from beatfold.analysis.pipeline import explain
from beatfold.dsp.filters import band_pass
from beatfold.plots.figures import figures
from beatfold.simulation.pressure import Circulation, arterial_pressure, ventricular_pressure
from tests.fixtures.drawn_ecg import ecg

PIG = Circulation()
DOG = Circulation(systolic_mmhg=140, end_diastolic_mmhg=6, upstroke_s=0.05, systole_s=0.2, tau_s=0.022)
FAILING = Circulation(systolic_mmhg=90, end_diastolic_mmhg=26, upstroke_s=0.14, systole_s=0.33, tau_s=0.07)
MOUSE = Circulation(systolic_mmhg=105, end_diastolic_mmhg=5, upstroke_s=0.016, systole_s=0.046, tau_s=0.006)


def channel(shape=ventricular_pressure, heart=PIG, bpm=80, rate_hz=500, duration_s=12, spread=0.02, name="P"):
    rng = np.random.default_rng(0)
    beats_s = np.cumsum(
        60 / bpm * np.exp(spread * rng.standard_normal(int(duration_s * bpm / 30) + 9).clip(-1.5, 2))
    )
    beats_s -= beats_s[1] + 20 / bpm
    time_s = np.arange(duration_s * rate_hz) / rate_hz
    values = shape(time_s, beats_s, heart) + 0.15 * rng.standard_normal(len(time_s))
    return Channel(name, "pressure", "mmHg", rate_hz, values), beats_s[(beats_s > 0) & (beats_s < duration_s)]


LV, BEATS_S = channel(name="LVP")
ARTERY, _ = channel(arterial_pressure, name="ABP")


def of(*channels, **settings):
    return analyze(Recording(channels), **settings)


@pytest.mark.parametrize(
    ("heart", "bpm", "rate_hz", "species"),
    [(PIG, 80, 500, "pig"), (DOG, 150, 1000, "dog"), (FAILING, 70, 250, "pig"), (MOUSE, 600, 2000, "mouse")],
)
def test_a_ventricle_alone_gives_its_beats_and_every_measure(heart, bpm, rate_hz, species):
    pressure, beats_s = channel(heart=heart, bpm=bpm, rate_hz=rate_hz)
    result = of(pressure, species=species)
    markers = result.markers

    assert result.accepted and result.beat_source == "pressure"
    assert len(beats_s) - 2 <= len(result.beats_s) <= len(beats_s)
    assert markers.heart_rate_bpm == pytest.approx(60 / np.median(np.diff(beats_s)), rel=0.01)
    assert markers.systolic_pressure_mmhg == pytest.approx(heart.systolic_mmhg, abs=1)
    assert markers.mean_pressure_mmhg == pytest.approx(pressure.samples.mean(), abs=1.5)
    assert markers.end_diastolic_pressure_mmhg == pytest.approx(heart.end_diastolic_mmhg, abs=1)
    assert markers.dpdt_max_mmhg_s == pytest.approx(heart.dpdt_max_mmhg_s, rel=0.03)
    assert markers.dpdt_min_mmhg_s == pytest.approx(heart.dpdt_min_mmhg_s, rel=0.13)  # its corner is rounded
    assert markers.tau_ms == pytest.approx(1000 * heart.tau_s, rel=0.04)
    assert markers.tau_raff_ms == pytest.approx(1000 * heart.tau_s, rel=0.12)


@pytest.mark.parametrize(
    ("bpm", "dicrotic_share", "spread"),
    [(35, 0.12, 0.02), (80, 0.25, 0.02), (150, 0.1, 0.02), (75, 0.12, 0.25)],
)
def test_an_artery_gives_its_levels_and_no_beat_for_a_dicrotic_wave(bpm, dicrotic_share, spread):
    heart = replace(PIG, dicrotic_share=dicrotic_share, systole_s=min(0.28, 28 / bpm))
    pressure, beats_s = channel(arterial_pressure, heart, bpm, duration_s=30, spread=spread)
    result = of(pressure)

    assert len(beats_s) - 2 <= len(result.beats_s) <= len(beats_s)
    assert result.markers.systolic_pressure_mmhg == pytest.approx(115, abs=1)
    assert result.markers.diastolic_pressure_mmhg == pytest.approx(75, abs=1)
    assert result.markers.mean_pressure_mmhg == pytest.approx(pressure.samples.mean(), abs=1)
    assert result.markers.dpdt_max_mmhg_s is result.markers.tau_ms is None


def test_the_shape_and_not_the_name_makes_a_ventricle():
    assert of(replace(ARTERY, name="LVP")).markers.end_diastolic_pressure_mmhg is None
    pulmonary, _ = channel(arterial_pressure, replace(PIG, systolic_mmhg=28, aortic_diastolic_mmhg=8))
    assert of(pulmonary).markers.end_diastolic_pressure_mmhg is None


def test_drift_moves_the_tau_of_weiss_and_not_that_of_raff():
    true, drifted = of(LV).markers, of(replace(LV, offset=10)).markers
    assert drifted.tau_ms > 1.2 * true.tau_ms
    assert drifted.tau_raff_ms == pytest.approx(true.tau_raff_ms, abs=0.2)


def test_beside_a_ventricle_the_levels_are_the_arterys_or_null():
    both = of(LV, replace(ARTERY, offset=-5)).markers
    assert (both.systolic_pressure_mmhg, both.ventricular_systolic_pressure_mmhg) == pytest.approx(
        (110, 115), abs=1
    )

    blocked = of(LV, replace(ARTERY, scale=0.02, offset=80)).markers
    assert blocked.diastolic_pressure_mmhg is None and blocked.dpdt_max_mmhg_s


def test_an_ecg_keeps_the_beats_and_a_dead_catheter_costs_only_its_markers():
    lead = ecg(bpm=80, duration_s=12)
    assert (of(lead, LV).beat_source, of(lead, LV).markers.tau_ms) == ("ecg", of(LV).markers.tau_ms)

    dead = of(lead, replace(LV, samples=np.zeros(6000)))
    assert dead.accepted and dead.markers.qt_ms and dead.markers.mean_pressure_mmhg is None
    assert of(replace(lead, samples=np.zeros(6000)), LV).beat_source == "pressure"


@pytest.mark.parametrize("fill", [np.nan, 300.0, 0.0])
def test_a_gap_or_a_flush_changes_no_value_and_makes_no_long_interval(fill):
    pressure, _ = channel(arterial_pressure, duration_s=30)
    values = pressure.values()
    values[5000:6300] = fill
    explanation = explain(Recording((replace(pressure, samples=values),)))

    assert explanation.beats.intervals_s.max() < 0.85 and not explanation.analysis.findings
    assert explanation.analysis.markers.mean_pressure_mmhg == pytest.approx(
        of(pressure).markers.mean_pressure_mmhg, abs=0.3
    )


@pytest.mark.parametrize(
    "spoiled", [replace(LV, unit="V"), replace(LV, scale=10), replace(LV, samples=LV.samples.clip(None, 100))]
)
def test_an_uncalibrated_or_clipped_pressure_gives_beats_and_no_levels(spoiled):
    markers = of(spoiled).markers
    assert markers.heart_rate_bpm == pytest.approx(80, abs=1.5)
    assert markers.systolic_pressure_mmhg is markers.dpdt_max_mmhg_s is None


def test_slow_sampling_gives_levels_and_no_slopes():
    markers = of(channel(rate_hz=60)[0]).markers
    assert markers.systolic_pressure_mmhg == pytest.approx(115, abs=2) and markers.dpdt_max_mmhg_s is None


def test_noise_and_breathing_are_no_pulse():
    rng = np.random.default_rng(0)
    waves = [
        band_pass(rng.standard_normal(15000), 500, None, high_hz, order=2) for high_hz in (1, 2, 4, 8, 30)
    ]
    waves += [np.sin(2 * np.pi * hz * np.arange(15000) / 500) for hz in (0.3, 0.9)]
    assert not any(of(replace(LV, samples=80 + 15 * wave / wave.std())).accepted for wave in waves)


def test_a_mouse_taken_for_a_pig_is_refused():
    assert not of(channel(heart=MOUSE, bpm=600, rate_hz=2000)[0]).accepted


def test_a_long_recording_loses_no_beat_between_its_blocks():
    pressure, beats_s = channel(duration_s=190)
    result = of(pressure)
    assert result.accepted and np.diff(result.beats_s[:200]) == pytest.approx(
        np.diff(beats_s[:200]), abs=0.003
    )


def test_the_report_draws_each_pressure():
    made = figures(explain(Recording((LV, ARTERY))))
    assert [figure.title for figure in made[1:]] == ["Pressure in LVP", "Pressure in ABP"]
    assert "ventricle" in made[1].caption and "artery" in made[2].caption


@settings(max_examples=40)
@given(
    st.lists(st.floats(width=32) | st.floats(-50, 200), max_size=40),
    st.integers(1, 300),
    st.sampled_from([1, 45, 500, 1e5]),
    st.sampled_from(["pig", "mouse"]),
)
def test_no_samples_raise(pattern, hold, rate_hz, species):
    values = np.tile(np.repeat(np.array(pattern, float), hold), 12)[:20000]
    figures(explain(Recording((Channel("P", "pressure", "mmHg", rate_hz, values),)), species=species))


@pytest.mark.parametrize("shape", [arterial_pressure, ventricular_pressure])
@pytest.mark.parametrize(("stops_s", "accepted"), [(5, False), (23, True)])
def test_an_arrest_is_a_finding(shape, stops_s, accepted):
    pressure, _ = channel(shape, duration_s=30)
    values, first = pressure.values(), 500 * stops_s
    fall = np.exp(-np.arange(15000 - first) / 500)
    values[first:] = 12 + (values[first] - 12) * fall + np.random.default_rng(0).normal(0, 0.2, len(fall))
    result = of(replace(pressure, samples=values))

    assert [finding.kind for finding in result.findings] == ["asystole"]
    assert result.findings[0].start_s == pytest.approx(stops_s, abs=1.5) and result.accepted == accepted


def test_a_catheter_that_blocks_is_no_finding():
    values = ARTERY.values()
    values[2000:] = 92 + 0.02 * (values[2000:] - 92)
    result = of(replace(ARTERY, samples=values))
    assert not result.findings and not result.accepted


def test_the_weak_beat_of_fast_alternans_is_counted():
    pressure, beats_s = channel(heart=DOG, bpm=150)
    weak = np.searchsorted(beats_s, np.arange(6000) / 500) % 2
    result = of(replace(pressure, samples=6 + (pressure.samples - 6) * (1 - 0.6 * weak)), species="dog")
    assert result.markers.heart_rate_bpm == pytest.approx(150, rel=0.03)


def test_pulses_deny_an_asystole_that_only_the_ecg_shows():
    lead = ecg(bpm=80, duration_s=30)
    values = lead.values()
    values[5000:9000] = np.linspace(values[4999], values[9000], 4000) + np.random.default_rng(0).normal(
        0, 0.015, 4000
    )
    silent = replace(lead, samples=values)

    assert [finding.kind for finding in of(silent).findings] == ["asystole"]
    assert not of(silent, channel(arterial_pressure, duration_s=30)[0]).findings
