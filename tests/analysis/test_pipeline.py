import re
from dataclasses import replace

import numpy as np
import pytest

from beatfold import Analysis, AnalysisSettings, Channel, ChannelKind, Reason, Recording
from beatfold.analysis.core.markers import MARKERS
from beatfold.analysis.core.settings import Method
from beatfold.analysis.pipeline import analyze, explain, run_stages
from beatfold.errors import SettingsError
from benchmarks.speed import repeated, working_memory_mb
from tests.needs import ROOT

ECG, ACCELERATION, PCG = ChannelKind.ECG, ChannelKind.ACCELERATION, ChannelKind.PCG

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both_methods = pytest.mark.parametrize("method", ["robust", "paper"])


@both_methods
@pytest.mark.parametrize("kind", [ACCELERATION, PCG])
def test_one_axis_or_a_pcg_is_enough(gastric, method, kind):
    ecg, *axes = gastric(s1_snr_db=24).recording.channels
    analysis = analyze(Recording((ecg, replace(axes[0], kind=kind, unit=""))), method=method)

    assert analysis.accepted
    assert analysis.markers.systole_ms == pytest.approx(300, abs=25)
    assert analysis.markers.amplitude_unit == "a.u."
    assert analysis.markers.s1_snr_db > 10 and analysis.markers.s1_snr_x_db is None


@both_methods
def test_an_ecg_alone_is_accepted_without_sounds(gastric, method):
    analysis = analyze(Recording(gastric().recording.channels[:1]), method=method)

    assert analysis.accepted
    assert analysis.markers.heart_rate_bpm == pytest.approx(85, abs=2)
    assert analysis.markers.coherent_ecg_cycles_pct > 90
    assert analysis.markers.systole_ms is None and analysis.markers.amplitude_unit is None


def test_a_pcg_stands_in_for_a_dead_accelerometer(gastric, rewired):
    recording = gastric(s1_snr_db=24).recording
    pcg = replace(recording.channels[1], name="PCG", kind=PCG, unit="Pa")
    dead = rewired(recording, ACCELERATION, np.zeros_like)

    analysis = analyze(Recording((*dead.channels, pcg)))
    assert analysis.accepted and analysis.markers.amplitude_unit == "Pa"


def test_a_recording_with_nothing_to_analyse_is_told_what_it_has_and_needs():
    rejection = analyze(Recording((Channel("TEMP", ChannelKind.OTHER, "C", 10, np.arange(300.0)),))).rejection

    assert rejection.reason is Reason.NO_CARDIAC_CHANNEL
    assert "TEMP" in rejection.message and "ECG" in rejection.message
    assert analyze(Recording(())).rejection.reason is Reason.NO_CARDIAC_CHANNEL


def _with(axes, part, value):
    axes[part] = value
    return axes


def _hum(axes, hz):
    return axes + 0.3 * np.sin(2 * np.pi * hz * np.arange(axes.shape[1]) / 4000)


SURVIVABLE = {
    "flat start": lambda axes: _with(axes, np.s_[:, :24_000], 0),
    "runs of NaN": lambda axes: _with(axes, np.s_[:, np.arange(axes.shape[1]) % 20_000 < 3000], np.nan),
    "infinities": lambda axes: _with(axes, np.s_[:, 5000::9001], np.inf),
    "one axis flat": lambda axes: _with(axes, 1, 0.4),
    "one axis NaN": lambda axes: _with(axes, 1, np.nan),
    "one axis short": lambda axes: [axes[0], axes[1][:60_000], axes[2]],
    "one axis empty": lambda axes: [axes[0], axes[1][:0], axes[2]],
    "a knock": lambda axes: _with(axes, np.s_[:, 30_000:30_050], 16),
    "50 Hz": lambda axes: _hum(axes, 50.03),
    "60 Hz": lambda axes: _hum(axes, 59.96),
    "huge gain": lambda axes: axes * 1e50,
    "tiny gain": lambda axes: axes * 1e-50,
}

HOPELESS = {
    "flat": (lambda axes: np.full_like(axes, 0.7), Reason.FLAT_SIGNAL),
    "all NaN": (lambda axes: axes * np.nan, Reason.FLAT_SIGNAL),
    "empty": (lambda axes: axes[:, :0], Reason.FLAT_SIGNAL),
    "one sample": (lambda axes: axes[:, :1], Reason.FLAT_SIGNAL),
    "one second": (lambda axes: axes[:, :4000], Reason.FEW_COHERENT_CYCLES),
    "noise": (lambda axes: np.random.default_rng(0).normal(size=axes.shape), Reason.NO_S1),
    "a ramp": (lambda axes: np.cumsum(np.ones_like(axes), axis=1), None),
    "one spike": (lambda axes: _with(0 * axes, np.s_[:, 40_000], 1), None),
}


def _assert_is_sound(analysis):
    """It keeps the heart rate, and survives a trip through JSON, which NaN would not."""
    assert analysis.markers.heart_rate_bpm == pytest.approx(85, abs=2)
    assert analysis.markers.amplitude_unit == "g"
    assert Analysis.model_validate_json(analysis.model_dump_json()) == analysis


@pytest.mark.parametrize("damage", SURVIVABLE)
def test_a_damaged_vibration_still_gives_the_systole(gastric, rewired, damage):
    recording = rewired(gastric().recording, ACCELERATION, SURVIVABLE[damage])
    analysis = analyze(recording)

    assert analysis.accepted
    assert analysis.markers.systole_ms == pytest.approx(300, abs=12)
    assert analysis.markers.clock_drift_pct is None
    _assert_is_sound(analysis)
    _assert_is_sound(analyze(recording, method="paper"))


@pytest.mark.parametrize("damage", HOPELESS)
def test_a_hopeless_vibration_is_rejected_and_keeps_the_heart_rate(gastric, rewired, damage):
    change, reason = HOPELESS[damage]
    recording = rewired(gastric().recording, ACCELERATION, change)
    analysis = analyze(recording)

    assert not analysis.accepted and analysis.markers.systole_ms is None
    assert reason in (analysis.rejection.reason, None)
    _assert_is_sound(analysis)
    _assert_is_sound(analyze(recording, method="paper"))


@pytest.mark.parametrize("method", list(Method))
@pytest.mark.parametrize("length_s", [0, 0.01, 1.5, 2.2, 3.1])
def test_three_beats_or_fewer_never_give_sounds(gastric, method, length_s):
    analysis = analyze(gastric().recording.window(6, 6 + length_s), method=method)
    assert len(analysis.beats_s) > 3 or not analysis.accepted
    assert Analysis.model_validate_json(analysis.model_dump_json()) == analysis


def test_a_slow_accelerometer_alone_is_told_the_rate_that_it_needs(gastric, rewired):
    slow = rewired(gastric(s1_snr_db=30).recording, ACCELERATION, lambda axes: axes[:, ::44], 4000 / 44)
    rejection = analyze(Recording(slow.of_kind(ACCELERATION))).rejection
    assert rejection.reason is Reason.LOW_SAMPLE_RATE
    assert "90.9091 Hz" in rejection.message and "100 Hz" in rejection.message


@pytest.mark.parametrize(
    ("species", "quicker", "rate_hz"), [("pig", 1, 50), ("rat", 4, 250), ("mouse", 7, 500)]
)
def test_an_accelerometer_too_slow_for_sounds_costs_the_ecg_nothing(gastric, species, quicker, rate_hz):
    ecg, *axes = (replace(own, rate_hz=quicker * own.rate_hz) for own in gastric().recording.channels)
    axes = [
        replace(own, rate_hz=rate_hz, samples=own.samples[:: round(own.rate_hz / rate_hz)]) for own in axes
    ]
    alone, both = (analyze(Recording((ecg, *more)), species=species) for more in ((), axes))

    assert both.accepted and both.markers.systole_ms is None
    expected = alone.markers.model_dump(exclude_none=True, exclude={"breathing_rate_per_min"})
    assert both.markers.model_dump(include=set(expected)) == expected


def test_a_long_recording_gives_the_medians_of_its_good_windows(gastric, rewired):
    long = repeated(gastric(duration_s=30).recording, 3)
    explanation = explain(rewired(long, ACCELERATION, lambda axes: _with(axes, np.s_[:, :120_000], 0)))

    assert explanation.analysis.accepted and explanation.start_s > 0
    assert explanation.analysis.markers.systole_ms == pytest.approx(300, abs=10)
    assert len(explanation.analysis.beats_s) == pytest.approx(85 * 1.5, abs=6)

    rejection = analyze(
        rewired(long, ACCELERATION, lambda axes: _with(axes, np.s_[:, :240_000], 0))
    ).rejection
    assert rejection.reason is Reason.FLAT_SIGNAL and rejection.message.startswith("1 of 3 windows")


def test_ten_times_the_length_needs_no_more_memory(gastric):
    recording = gastric(duration_s=30).recording
    longer = repeated(recording, 10)
    for each in (recording, longer):
        analyze(each)  # fills the networks' bounded caches, which depend on the length of a block
    assert working_memory_mb(longer) < 1.15 * working_memory_mb(recording)


def test_the_same_recording_gives_the_same_analysis_and_reports_its_steps(gastric):
    steps = []
    assert run_stages(gastric().recording, AnalysisSettings(), steps.append).analysis == analyze(
        gastric().recording
    )
    assert steps == ["beats", "sounds", "markers"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"method": "best"}, "expected 'robust', 'paper'"),
        ({"speceis": "pig"}, "the settings are method, species"),
        ({"amplitude_band_hz": (40, 20)}, "40-20 Hz"),
        ({"amplitude_band_hz": (20, 40), "species": "mouse"}, "60-1200 Hz for a mouse"),
    ],
)
def test_a_wrong_setting_is_one_plain_line(overrides, words):
    with pytest.raises(SettingsError, match=words) as raised:
        analyze(Recording(()), **overrides)
    assert "\n" not in str(raised.value)


def test_overrides_go_on_top_of_the_settings():
    settings = AnalysisSettings.of(AnalysisSettings(species="dog"), method="paper")
    assert settings == AnalysisSettings(species="dog", method="paper")


def _rows(heading):
    section = (ROOT / "docs/analysis.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return [
        [cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"^\| `.*", section, re.M)
    ]


def test_the_manual_lists_every_marker_as_it_is_declared():
    declared = [[f"`{name}`", info.unit, info.meaning] for name, info in MARKERS.items()]
    assert sorted(_rows("Markers")) == sorted(declared)


def test_the_manual_lists_every_reason_and_setting():
    assert sorted(row[0] for row in _rows("Rejections")) == sorted(f"`{reason}`" for reason in Reason)
    assert sorted(row[0] for row in _rows("Settings")) == sorted(
        f"`{name}`" for name in AnalysisSettings.model_fields
    )
