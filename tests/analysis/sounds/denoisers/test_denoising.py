from dataclasses import replace

import numpy as np
import pytest

from beatfold.analysis.core.settings import AnalysisSettings, Denoiser
from beatfold.analysis.pipeline import analyze
from beatfold.analysis.sounds.denoisers.cnn import Kernels
from beatfold.analysis.sounds.denoisers.denoising import (
    DenoiserChoice,
    DenoiserInput,
    denoise,
    denoiser_of,
    sound_part,
)
from beatfold.errors import ModelError, SettingsError
from beatfold.models.file import Model, ModelKind, shipped_model
from beatfold.recording import ChannelKind, Recording

DENOISERS = [each.value for each in Denoiser if each is not Denoiser.NONE]

BEATS_S = np.arange(0.5, 9.5, 0.7)
TIMES_S = np.arange(5000) / 500
SINCE_S = TIMES_S[:, None] - BEATS_S - 0.08
HEART = np.outer(
    [1, 0.5, -0.3], (np.exp(-((SINCE_S / 0.03) ** 2)) * np.sin(60 * np.pi * SINCE_S)).sum(axis=1)
)
NOISE = np.random.default_rng(0).standard_normal(HEART.shape)


@pytest.mark.parametrize(
    ("choice", "noise"),
    [
        (DenoiserChoice(denoiser="pca", components=[1]), 0.1 * NOISE),
        (
            DenoiserChoice(denoiser="cca", components=[1]),
            0.02 * NOISE + np.outer([0.2, 1, 1], NOISE[0, ::-1]),
        ),
        (
            DenoiserChoice(denoiser="efica", components=[1]),
            0.02 * NOISE + np.outer([0.2, 1, 1], np.sin(170 * TIMES_S)),
        ),
        (DenoiserChoice(denoiser="cpd", rank=1), 0.1 * NOISE),
    ],
    ids=lambda value: getattr(value, "denoiser", ""),
)
def test_a_factorisation_removes_noise_and_keeps_a_known_heart(choice, noise):
    denoised = DenoiserInput(HEART + noise, BEATS_S).denoised(choice)
    assert np.std(sound_part(denoised.axes - HEART)) < 0.65 * np.std(sound_part(noise))
    assert np.sum(denoised.axes * HEART) / np.sum(HEART**2) == pytest.approx(1, abs=0.08)


def test_the_gain_shows_when_the_heart_itself_was_removed():
    noisy = DenoiserInput(HEART + 0.05 * NOISE, BEATS_S)
    assert noisy.denoised(DenoiserChoice(denoiser="pca", components=[1])).gain == pytest.approx(1, abs=0.02)
    assert noisy.denoised(DenoiserChoice(denoiser="pca", components=[2, 3])).gain < 0.1


@pytest.mark.parametrize("denoiser", DENOISERS)
def test_a_denoiser_follows_the_gain_and_the_polarity(denoiser):
    settings, axes = AnalysisSettings(denoiser=denoiser), HEART + 0.1 * NOISE
    plain, changed = denoise(axes, BEATS_S, settings), denoise(-1e4 * axes, BEATS_S, settings)

    assert not np.allclose(plain.axes, axes, atol=0.01)
    assert np.allclose(changed.axes / -1e4, plain.axes, atol=1e-5)


@pytest.mark.parametrize(
    "kernels", [Kernels(first=2), Kernels(first=2, second=5), Kernels(second=5)], ids=str
)
def test_kernels_of_any_gain_give_the_mean_beat_its_strength_back(kernels):
    _, network = denoiser_of(shipped_model("cnn"))
    denoised = DenoiserInput(HEART + 0.1 * NOISE, BEATS_S).denoised(
        DenoiserChoice(denoiser="cnn", kernels=kernels), network
    )
    assert 0.6 < denoised.gain < 1.2


@pytest.mark.parametrize("denoiser", DENOISERS)
def test_odd_signals_stay_finite(denoiser):
    spike = np.zeros_like(HEART)
    spike[0, 1000] = 1
    for axes, beats_s in [
        (0 * HEART, BEATS_S),
        (spike, BEATS_S),
        (HEART[:1], BEATS_S),
        (1e300 * HEART, BEATS_S),
        (HEART, BEATS_S[:1]),
        (HEART, BEATS_S[:2]),
        (HEART[:, :40], BEATS_S),
    ]:
        denoised = denoise(axes, beats_s, AnalysisSettings(denoiser=denoiser))
        assert denoised.axes.shape == axes.shape and np.isfinite(denoised.axes).all()


@pytest.mark.parametrize("method", ["robust", "paper-2025"])
@pytest.mark.parametrize("denoiser", DENOISERS)
def test_the_pipeline_finds_the_systole_and_reports_the_gain(stranger, denoiser, method):
    plain = analyze(stranger.recording, method=method).markers
    analysis = analyze(stranger.recording, method=method, denoiser=denoiser)

    assert analysis.accepted and plain.denoiser_gain is None
    assert analysis.markers.systole_ms == pytest.approx(stranger.truth.state.systole_ms, abs=30)
    assert analysis.markers.s1_peak_to_peak != plain.s1_peak_to_peak
    bent = analysis.markers.s1_peak_to_peak / plain.s1_peak_to_peak
    assert analysis.markers.denoiser_gain == pytest.approx(bent, abs=0.15)


def test_an_ecg_alone_needs_no_denoising(stranger):
    analysis = analyze(Recording(stranger.recording.of_kind(ChannelKind.ECG)), denoiser="cnn")
    assert analysis.accepted and analysis.markers.denoiser_gain is None


def test_a_model_for_another_denoiser_or_with_parts_missing_is_refused(stranger):
    shipped = shipped_model("cnn")
    with pytest.raises(SettingsError, match="is for cnn, but the denoiser is pca"):
        analyze(stranger.recording, denoiser="pca", denoiser_model=shipped)
    for config, message in [
        ({"denoiser": "cnn"}, "needs its kernels"),
        ({"denoiser": "cnn", "kernels": {"first": 17}}, "kernels.first"),
        ({"denoiser": "cnn", "kernels": {"first": 1}}, "no array"),
    ]:
        with pytest.raises(ModelError, match=message):
            analyze(
                stranger.recording,
                denoiser="cnn",
                denoiser_model=Model(ModelKind.DENOISER, shipped.card, {}, config),
            )


def test_weights_that_overflow_give_silence_and_not_nan():
    choice, network = denoiser_of(shipped_model("cnn"))
    huge = replace(
        network,
        weights=network.weights | {"first_kernels": 1e308 * np.sign(network.weights["first_kernels"])},
    )
    assert np.isfinite(DenoiserInput(HEART + NOISE, BEATS_S).denoised(choice, huge).axes).all()
