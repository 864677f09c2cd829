"""The robust method against simulated truth. Its network was never trained on this simulator."""

from dataclasses import replace

import numpy as np
import pytest

from beatfold import Channel, ChannelKind, Reason, Recording, analyze
from beatfold.analysis.pipeline import explain
from beatfold.analysis.sounds.robust.amplitude import extent
from beatfold.dsp.resampling import resample

ACCELERATION = ChannelKind.ACCELERATION

# The truth is that of the unfiltered sound, and the usual band cuts some of a low one.
WHOLE_BAND = {"amplitude_band_hz": (10, 200)}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("systole_ms", [210, 250, 300, 350, 400, 440])
def test_the_signal_gives_the_systole_and_not_the_heart_rate(gastric, systole_ms):
    markers = analyze(gastric(systole_ms=systole_ms).recording).markers
    assert markers.systole_ms == pytest.approx(systole_ms, abs=10)


@pytest.mark.parametrize("seed", range(1, 6))
def test_times_and_amplitudes_are_near_their_truth(gastric, seed):
    markers = analyze(gastric(seed, s3_peak_to_peak=0.005, implant="V2").recording, **WHOLE_BAND).markers

    assert markers.s1_onset_ms == pytest.approx(25, abs=12)
    assert markers.s2_onset_ms == pytest.approx(325, abs=25)
    assert markers.s1_duration_ms == pytest.approx(150, abs=25)
    assert markers.s2_duration_ms == pytest.approx(160, abs=30)
    assert markers.s1_peak_to_peak == pytest.approx(0.03, rel=0.15)
    assert markers.s2_peak_to_peak == pytest.approx(0.018, rel=0.15)
    assert markers.s1_s2_ratio == pytest.approx(0.03 / 0.018, rel=0.15)


@pytest.mark.parametrize("seed", range(1, 6))
def test_an_s3_above_the_noise_has_its_size(gastric, seed):
    markers = analyze(gastric(seed, s3_peak_to_peak=0.005, s1_snr_db=30).recording, **WHOLE_BAND).markers
    assert markers.s3_peak_to_peak == pytest.approx(0.005, rel=0.2)


@pytest.mark.parametrize("seed", range(1, 6))
def test_an_s3_that_is_not_there_is_null(gastric, seed):
    analysis = analyze(gastric(seed, s1_snr_db=8 * seed).recording)
    assert analysis.accepted and analysis.markers.s3_peak_to_peak is None


@pytest.mark.parametrize("seed", range(1, 11))
def test_s1_alone_is_rejected_and_still_measured(gastric, seed):
    analysis = analyze(gastric(seed, s2_peak_to_peak=0, s1_snr_db=5 + 4 * seed).recording)

    assert analysis.rejection.reason in (Reason.NO_S2, Reason.UNCERTAIN_TIMING)
    assert analysis.markers.s1_peak_to_peak == pytest.approx(0.03, rel=0.2)
    assert (
        analysis.markers.systole_ms
        is analysis.markers.s2_peak_to_peak
        is analysis.markers.s2_confidence
        is None
    )


def test_confidence_falls_with_the_noise(gastric):
    clear, faint = (analyze(gastric(s1_snr_db=snr_db).recording).markers for snr_db in (25, 2))
    assert clear.s1_confidence > 0.8 and clear.s2_confidence > 0.8
    assert faint.s1_confidence + faint.s2_confidence < clear.s1_confidence + clear.s2_confidence - 0.05


def test_growls_cost_only_their_own_cycles(gastric):
    explanation = explain(gastric(growls_per_min=25).recording)

    assert explanation.analysis.markers.systole_ms == pytest.approx(300, abs=10)
    assert explanation.analysis.markers.s1_peak_to_peak == pytest.approx(0.03, rel=0.15)
    assert 0.4 < explanation.sounds.cycles.kept.mean() < 1


def test_the_amplitude_band_changes_the_amplitude_and_not_the_timing(gastric):
    usual, high = (analyze(gastric().recording, amplitude_band_hz=band).markers for band in (None, (55, 150)))
    assert high.s1_peak_to_peak < 0.4 * usual.s1_peak_to_peak
    assert high.systole_ms == usual.systole_ms


def test_a_clipped_sound_has_no_amplitude(gastric, rewired):
    def clip(axes):
        return np.clip(
            axes - np.array([np.convolve(axis, np.ones(400) / 400, "same") for axis in axes]), -0.004, 0.004
        )

    markers = analyze(rewired(gastric(s1_snr_db=30).recording, ACCELERATION, clip)).markers
    assert markers.systole_ms == pytest.approx(300, abs=15)
    assert markers.s1_peak_to_peak is None and markers.s1_s2_ratio is None


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_in_step_with_a_paced_heart_is_no_sound(gastric, rewired, mains_hz):
    def hum(axes):
        phase = 2 * np.pi * mains_hz * np.arange(axes.shape[1]) / 4000
        return np.sin(phase) + 0.3 * np.sin(3 * phase) + np.random.default_rng(1).normal(0, 0.1, axes.shape)

    paced = gastric(heart_rate_bpm=120, interval_sd_ms=0, systole_ms=250).recording
    assert analyze(rewired(paced, ACCELERATION, hum)).rejection.reason is Reason.NO_S1


@pytest.mark.parametrize("through", [lambda ecg: ecg, np.gradient], ids=["resistance", "capacitance"])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_ecg_leaking_in_is_no_sound(gastric, rewired, through, noise):
    recording = gastric().recording
    leak = through(resample(recording.channels[0].values(), 1000, 4000))[16_000:]
    leak = np.concatenate([np.zeros(16_000), leak / leak.std()])

    def leaking(axes):
        return np.outer([1, -0.5, 0.2], leak) + np.random.default_rng(2).normal(0, noise, axes.shape)

    analysis = analyze(rewired(recording, ACCELERATION, leaking))
    assert analysis.rejection.reason is Reason.CROSS_TALK
    assert analysis.markers.s1_peak_to_peak is None


def test_sounds_whose_phase_changes_with_each_beat_are_heard(gastric):
    simulated = gastric()
    rng = np.random.default_rng(3)
    pcg = rng.normal(0, 0.05, 40_000)
    for beat_s in simulated.truth.beats_s[:-1]:
        for onset_s in (0.03, 0.36):
            tone = np.sin(2 * np.pi * rng.uniform(50, 90) * np.arange(160) / 2000 + rng.uniform(0, 7))
            pcg[round((beat_s + onset_s) * 2000) :][:160] += np.hanning(160) * tone

    recording = Recording((simulated.recording.channels[0], Channel("PCG", ChannelKind.PCG, "Pa", 2000, pcg)))
    assert analyze(recording).markers.systole_ms == pytest.approx(330, abs=10)


@pytest.mark.parametrize(
    ("species", "quicker"), [("dog", 1.3), ("sheep", 1), ("human", 0.85), ("rat", 4.4), ("mouse", 7)]
)
@pytest.mark.parametrize("method", ["robust", "paper"])
def test_every_species_has_its_sounds_in_its_own_time(gastric, species, quicker, method):
    channels = [
        replace(channel, rate_hz=quicker * channel.rate_hz)
        for channel in gastric(duration_s=30).recording.channels
    ]
    explanation = explain(Recording(tuple(channels)), species=species, method=method)
    markers = explanation.analysis.markers

    assert explanation.analysis.accepted
    assert markers.heart_rate_bpm == pytest.approx(85 * quicker, rel=0.03)
    assert markers.systole_ms == pytest.approx(300 / quicker, rel=0.05 if method == "robust" else 0.1)
    assert 1000 * explanation.sounds.s2.onset_s == pytest.approx(markers.s2_onset_ms, abs=0.1)


def test_the_extent_of_a_path_is_its_longest_chord():
    assert extent(np.array([[0.0, 3, 1], [0, 4, 1]])) == pytest.approx(5)


@pytest.mark.parametrize("seed", range(4))
def test_a_denoiser_that_makes_cycles_alike_does_not_make_a_heart(gastric, rewired, seed):
    def noise(axes):
        return np.random.default_rng(seed).normal(size=axes.shape)

    analysis = analyze(rewired(gastric().recording, ACCELERATION, noise), denoiser="cpd")
    assert analysis.rejection.stage == "sounds"


def test_lost_packets_that_were_filled_with_zeros_do_not_shrink_the_sounds(gastric):
    whole = gastric().recording

    def with_losses(channel):
        values = channel.values()
        lost = np.arange(len(values)) / channel.rate_hz % 1.37 < 0.5
        return Channel(
            channel.name, channel.kind, "g", channel.rate_hz, np.where(lost, 0, values - values.mean())
        )

    holed = Recording((*whole.of_kind(ChannelKind.ECG), *map(with_losses, whole.of_kind(ACCELERATION))))
    expected = analyze(whole).markers.s1_peak_to_peak
    assert analyze(holed).markers.s1_peak_to_peak == pytest.approx(expected, rel=0.12)
