import numpy as np
import pytest

from beatfold import ChannelKind, Reason
from beatfold.analysis.core.markers.quality import EcgQualityMarkers, QualityMarkers
from beatfold.analysis.pipeline import analyze, explain
from beatfold.analysis.sounds import quality
from beatfold.analysis.sounds.areiza.fusion import fuse
from beatfold.analysis.sounds.heart_sounds import MeanCycle
from beatfold.dsp import epochs
from beatfold.dsp.epochs import Frame, Span

FRAME = Frame(500, lead=0, count=400)


def burst(onset, length=50):
    values = np.zeros(FRAME.count)
    values[onset : onset + length] = np.sin(2 * np.pi * np.arange(length) / 10)
    return values


def test_every_marker_of_the_tables_is_measured_near_its_truth(gastric):
    markers = analyze(gastric().recording, method="paper").markers

    assert markers.systole_ms == pytest.approx(300, abs=20)
    assert markers.systole_ms + markers.diastole_ms == pytest.approx(markers.cycle_ms, abs=0.2)
    assert markers.s1_duration_ms == pytest.approx(150, abs=30)
    assert markers.s2_duration_ms == pytest.approx(160, abs=40)
    assert markers.s1_s2_ratio == pytest.approx(0.03 / 0.018, rel=0.35)
    assert markers.qrs_ecg_snr_db == pytest.approx(26, abs=3)
    assert all(
        getattr(markers, name) is not None
        for name in QualityMarkers.model_fields | EcgQualityMarkers.model_fields
    )


def test_the_amplitude_is_the_norm_of_four_peak_to_peak_values_after_the_first_second(gastric):
    explanation = explain(gastric().recording, method="paper")
    sounds = explanation.sounds
    by_axis = np.ptp(sounds.mean.axes[:, sounds.mean.frame.part(sounds.s1)], axis=1)

    assert sounds.axis_names == ("ACC_X", "ACC_Y", "ACC_Z", "Norm")
    assert explanation.analysis.markers.s1_peak_to_peak == pytest.approx(np.linalg.norm(by_axis))
    assert sounds.cycles.beats_s.min() >= 1


def test_phase_correction_finds_each_cycles_shift():
    shifts = np.array([0, 3, -4, 1, -2, 0])
    lags = epochs.best_lags(np.array([burst(100 + shift) for shift in shifts]), reach=10)
    assert np.ptp(lags - shifts) == 0


def test_the_dominant_group_is_the_largest_that_agrees():
    rows = np.array([burst(50)] * 2 + [burst(200)] * 3 + [np.zeros(FRAME.count)])
    assert epochs.dominant_group(rows).tolist() == [False, False, True, True, True, False]


def test_a_cycle_with_a_growl_is_left_out_by_its_energy(gastric, rewired):
    simulated = gastric(growls_per_min=0)
    first = round((simulated.truth.beats_s[10] - 0.02) * 4000)

    def louder(axes):
        part = axes[:, first : first + 2400]
        part += 2 * (part - part.mean(axis=1, keepdims=True)) * np.hanning(2400) ** 0.2
        return axes

    found = explain(
        rewired(simulated.recording, ChannelKind.ACCELERATION, louder), method="paper"
    ).sounds.cycles
    assert found.weights[np.abs(found.beats_s - simulated.truth.beats_s[10]).argmin()] == 0
    assert found.kept.mean() > 0.7


def test_snr_is_the_mean_of_each_beats_peak_over_its_noise():
    signal = np.array([[[1.0, -10.0]], [[100.0, 3.0]]])
    assert quality.snr_db(signal, np.ones((2, 1, 5))) == pytest.approx([30])


def test_fusion_leans_to_the_detection_with_more_contrast_and_drops_those_below_two():
    mean = MeanCycle((burst(20) + burst(200) + 0.05 * np.sin(np.arange(400)))[None], FRAME)
    s1 = Span(0.04, 0.14)
    exact, wide, astray = (s1, Span(0.4, 0.5)), (s1, Span(0.3, 0.6)), (s1, Span(0.6, 0.7))

    assert 0.35 < fuse(mean, [exact, wide], with_diastole=True)[1].onset_s < 0.4
    assert fuse(mean, [exact, astray], with_diastole=True)[1].onset_s == pytest.approx(0.4)
    assert fuse(mean, [astray], with_diastole=True) is None


def test_stage_one_needs_three_coherent_cycles(gastric, rewired):
    short = rewired(gastric().recording, ChannelKind.ACCELERATION, lambda axes: axes[:, :10_000])
    assert analyze(short, method="paper").rejection.reason is Reason.FEW_COHERENT_CYCLES


def test_stage_two_rejects_a_steady_tone(gastric, rewired):
    def tone(axes):
        return np.sin(2 * np.pi * 30 * np.arange(axes.shape[1]) / 4000)[None]

    analysis = analyze(rewired(gastric().recording, ChannelKind.ACCELERATION, tone), method="paper")
    assert analysis.rejection.reason is Reason.LOW_CONTRAST
    assert analysis.markers.coherent_cycles_pct > 50
