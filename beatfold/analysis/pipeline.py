"""The analysis from top to bottom."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from beatfold.analysis import windows
from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.body.measures import body_markers
from beatfold.analysis.core.markers import Markers
from beatfold.analysis.core.result import Analysis, Reason, Rejection, Stage
from beatfold.analysis.core.settings import AnalysisSettings, Denoiser, Method
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.mechanics import best_beats, find_wall_beats, with_mechanics
from beatfold.analysis.named_models import apply_models, check_models
from beatfold.analysis.rhythm.variability import rhythm_markers
from beatfold.analysis.sounds.areiza import chain
from beatfold.analysis.sounds.denoisers.denoising import denoise
from beatfold.analysis.sounds.ecg_quality import EcgQuality, ecg_quality
from beatfold.analysis.sounds.heart_sounds import HeartSounds
from beatfold.analysis.sounds.robust import chain as robust
from beatfold.analysis.sounds.robust.features import Context
from beatfold.analysis.sounds.robust.network import SoundNetwork, shipped_network
from beatfold.analysis.sounds.robust.verdict import MIN_CYCLES
from beatfold.analysis.sounds.vibration import Vibration, amplitude_unit, read_vibration
from beatfold.dsp.arrays import Band
from beatfold.recording import ChannelKind, Recording


def analyze(recording: Recording, settings: AnalysisSettings | None = None, **overrides: object) -> Analysis:
    """The recording's markers and verdict. `overrides` are single settings, as in `method="paper"`.

    A poor signal gives a rejection and never raises. Wrong settings raise SettingsError or ModelError.
    """
    return explain(recording, settings, **overrides).analysis


def explain(
    recording: Recording, settings: AnalysisSettings | None = None, **overrides: object
) -> Explanation:
    """What `analyze` gives, with the beats, cycles and means that led to it."""
    return run_stages(recording, AnalysisSettings.of(settings, **overrides), on_stage=lambda _: None)


def run_stages(
    recording: Recording, settings: AnalysisSettings, on_stage: Callable[[str], object]
) -> Explanation:
    """`on_stage` is told the name of each stage as it ends."""
    check_models(settings)

    wall = find_wall_beats(recording, settings)
    beats = best_beats(find_beats(recording, settings), wall, recording, settings)
    on_stage("beats")

    if recording.duration_s <= windows.LONGEST_WHOLE_S:
        explanation = explain_prepared(_prepare(recording, beats, settings), settings)
    else:
        explanation = _conclude_by_window(recording, beats, settings)
    on_stage("sounds")

    explanation = with_mechanics(explanation, wall, beats)
    analysis = explanation.analysis
    markers = analysis.markers.model_copy(update=dict(body_markers(recording, beats, settings)))
    on_stage("markers")
    return replace(explanation, analysis=analysis.model_copy(update={"markers": markers}))


@dataclass(frozen=True)
class Prepared:
    """All that comes before the denoiser. Training keeps this, and runs the rest many times."""

    recording: Recording
    beats: Beats
    ecg: EcgQuality
    vibration: Vibration | None
    rejection: Rejection | None
    network: SoundNetwork | None = None  # in place of the shipped one


def prepare(recording: Recording, settings: AnalysisSettings) -> Prepared:
    return _prepare(recording, find_beats(recording, settings), settings)


def conclude(prepared: Prepared, settings: AnalysisSettings) -> Analysis:
    """The analysis but for the markers of the body."""
    return explain_prepared(prepared, settings).analysis


def sounds_at(recording: Recording, beats: Beats, settings: AnalysisSettings) -> HeartSounds | None:
    """The recording's heart sounds, at beats that were found in another."""
    return explain_prepared(_prepare(recording, replace(beats, channel=None), settings), settings).sounds


def _prepare(recording: Recording, beats: Beats, settings: AnalysisSettings) -> Prepared:
    pace = TRAITS[settings.species].pace
    ecg = ecg_quality(recording, beats, pace)
    if rejection := beats.rejection or _too_few(beats, ecg, settings):
        return Prepared(recording, beats, ecg, None, rejection)

    vibration = read_vibration(recording, pace)
    if isinstance(vibration, Rejection):
        return Prepared(recording, beats, ecg, None, vibration)
    return Prepared(recording, beats, ecg, vibration, None)


def explain_prepared(prepared: Prepared, settings: AnalysisSettings) -> Explanation:
    beats, vibration, rejection = prepared.beats, prepared.vibration, prepared.rejection
    markers = dict(rhythm_markers(beats)) | dict(prepared.ecg.markers)

    sounds = None
    if vibration is not None:
        own_band_hz = robust.AMPLITUDE_BAND_HZ if settings.method is Method.ROBUST else chain.BAND_HZ
        band_hz = _chosen_band_hz(settings) or own_band_hz
        denoised = denoise(vibration.axes, beats.times_s * vibration.pace, settings, band_hz)
        sounds = _find_sounds(replace(vibration, axes=denoised.axes), prepared, settings)
        if settings.denoiser is Denoiser.CPD and settings.method is Method.ROBUST and not sounds.rejection:
            sounds = _unless_unheard(sounds, _find_sounds(vibration, prepared, settings))
        markers |= dict(sounds.markers) | dict(sounds.quality) | {"denoiser_gain": denoised.gain}
        rejection = sounds.rejection

    markers["amplitude_unit"] = amplitude_unit(prepared.recording, vibration)
    analysis = apply_models(_analysis(beats, Markers(**markers), rejection, settings), sounds)
    return Explanation(analysis, prepared.recording, beats, prepared.ecg.cycles, sounds)


def _conclude_by_window(recording: Recording, beats: Beats, settings: AnalysisSettings) -> Explanation:
    """The rhythm is that of all the beats. Each other marker is the median of the accepted windows."""

    def conclude_window(start_s: float, end_s: float) -> Explanation:
        own_beats = windows.beats_within(beats, start_s, end_s)
        prepared = _prepare(recording.window(start_s, end_s), own_beats, settings)
        return replace(explain_prepared(prepared, settings), start_s=start_s)

    spans = windows.windows(recording.duration_s)
    tally = windows.Tally(len(spans))
    for index, span in enumerate(spans):
        tally.add(index, conclude_window(*span).analysis)

    typical = conclude_window(*spans[tally.typical()])
    rejection = beats.rejection or tally.rejection()
    markers = dict(typical.analysis.markers) | ({} if rejection else tally.medians())
    markers |= dict(rhythm_markers(beats))
    return replace(typical, analysis=_analysis(beats, Markers(**markers), rejection, settings))


def _find_sounds(vibration: Vibration, prepared: Prepared, settings: AnalysisSettings) -> HeartSounds:
    """Both methods work on a heart that is slowed down to a pig's pace."""
    beats, pace = prepared.beats, vibration.pace
    beats_s = beats.times_s * pace
    cycle_s = (beats.cycle_s or 0.0) * pace
    band_hz = _chosen_band_hz(settings)

    if settings.method is not Method.ROBUST:
        variant = chain.VARIANTS[settings.method]
        return chain.find_sounds(vibration, beats_s, cycle_s, variant, band_hz).quickened(pace)

    # In an irregular rhythm most beats may be called ectopic, and then all of them count.
    if np.sum(~beats.ectopic) >= max(MIN_CYCLES, len(beats) / 3):
        beats_s = beats_s[~beats.ectopic]
    context = Context(cycle_s, TRAITS[settings.species].systole_share, vibration.kind is ChannelKind.PCG)
    network = prepared.network or shipped_network()
    return robust.find_sounds(vibration, beats_s, context, network, prepared.ecg.cycles, band_hz).quickened(
        pace
    )


def _chosen_band_hz(settings: AnalysisSettings) -> Band | None:
    """At a pig's pace."""
    band_hz, pace = settings.amplitude_band_hz, TRAITS[settings.species].pace
    return band_hz and (band_hz[0] / pace, band_hz[1] / pace)


def _unless_unheard(denoised: HeartSounds, plain: HeartSounds) -> HeartSounds:
    """CPD builds all cycles from the same waveforms, so only the plain signal can be tested against noise."""
    unheard = plain.rejection and plain.rejection.reason in (Reason.NO_S1, Reason.NO_S2)
    return plain if unheard else denoised


def _too_few(beats: Beats, ecg: EcgQuality, settings: AnalysisSettings) -> Rejection | None:
    if beats.cycle_s is None:
        return Rejection(
            stage=Stage.BEATS, reason=Reason.TOO_FEW_BEATS, message="No two beats follow each other."
        )

    # The ECG's half of the papers' quality stage 1. The robust detector judges its own beats.
    if settings.method is not Method.ROBUST and beats.channel and ecg.coherent_count < chain.MIN_ECG_CYCLES:
        message = f"The ECG has {ecg.coherent_count} coherent cycles; {chain.MIN_ECG_CYCLES} are needed."
        return Rejection(stage=Stage.CYCLES, reason=Reason.FEW_COHERENT_CYCLES, message=message)
    return None


def _analysis(
    beats: Beats, markers: Markers, rejection: Rejection | None, settings: AnalysisSettings
) -> Analysis:
    return Analysis(
        accepted=rejection is None,
        rejection=rejection,
        beats_s=tuple(beats.times_s.round(4).tolist()),
        beat_source=beats.source,
        markers=markers,
        settings=settings,
    )
