"""The models that settings can name: that they fit, and what they add to an analysis."""

from beatfold.analysis.core.result import Analysis, Reason, Rejection, Stage
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.sounds.classifier import classifier_of
from beatfold.analysis.sounds.denoisers.denoising import denoiser_of
from beatfold.analysis.sounds.giorgis.calibration import calibration_of
from beatfold.analysis.sounds.giorgis.detectors import Detections, detect
from beatfold.analysis.sounds.heart_sounds import HeartSounds
from beatfold.analysis.strain.network import weights_of
from beatfold.errors import ModelError, SettingsError
from beatfold.models.file import MODEL_SETTINGS, Model, ModelKind, loaded


def check_models(settings: AnalysisSettings) -> None:
    """Raises ModelError for a model that is absent, wrong or broken, and SettingsError for a misfit."""
    for name, kind in MODEL_SETTINGS.items():
        if (named := getattr(settings, name)) is None:
            continue
        model = loaded(named)
        if model.kind is not kind:
            raise ModelError(f"{name} was given a {model.kind} model; expected a {kind} model")

        if kind is ModelKind.CLASSIFIER:
            classifier_of(model).config.basis.require(settings, model)
        elif kind is ModelKind.CALIBRATION:
            calibration_of(model).basis.require(settings, model)
        elif kind is ModelKind.STRAIN:
            weights_of(model)
        elif (made_for := denoiser_of(model)[0].denoiser) is not settings.denoiser:
            raise SettingsError(
                f"the denoiser model is for {made_for}, but the denoiser is {settings.denoiser}"
            )


def check_attachable(model: Model) -> None:
    """Raises ModelError unless some settings could name this model."""
    readers = {
        ModelKind.DENOISER: denoiser_of,
        ModelKind.CLASSIFIER: classifier_of,
        ModelKind.CALIBRATION: calibration_of,
        ModelKind.STRAIN: weights_of,
    }
    if model.kind not in readers:
        raise ModelError(f"a {model.kind} model cannot be attached; expected one of {', '.join(readers)}")
    readers[model.kind](model)


def apply_models(analysis: Analysis, sounds: HeartSounds | None) -> Analysis:
    """With the calibrated systole and the classifier's score. Only an accepted recording is scored."""
    settings = analysis.settings
    if settings.calibration is not None and sounds is not None:
        analysis = _calibrated(analysis, sounds, loaded(settings.calibration))
    if settings.classifier is not None and analysis.accepted:
        score = classifier_of(loaded(settings.classifier)).score(analysis.markers)
        analysis = _with_markers(analysis, classifier_score=score)
    return analysis


def detections_of(analysis: Analysis, sounds: HeartSounds | None) -> Detections | None:
    """None unless both sounds were found."""
    heart_rate_bpm = analysis.markers.heart_rate_bpm
    if not (sounds and sounds.broad and sounds.s1 and sounds.s2 and heart_rate_bpm):
        return None
    return detect(sounds.broad, sounds.s1, sounds.s2, heart_rate_bpm, TRAITS[analysis.settings.species].pace)


def _calibrated(analysis: Analysis, sounds: HeartSounds, model: Model) -> Analysis:
    markers = analysis.markers
    if markers.heart_rate_bpm and (detections := detections_of(analysis, sounds)):
        systole_ms = calibration_of(model).systole_ms(detections, markers.amplitude_unit)
        cycle_ms = 60_000 / markers.heart_rate_bpm
        if systole_ms is not None and 0 < systole_ms < cycle_ms:
            diastole_ms = round(cycle_ms - systole_ms, 1)
            return _with_markers(analysis, systole_ms=round(systole_ms, 1), diastole_ms=diastole_ms)

    # The method's own systole is on another scale. Left in, it would show as a step in the trend.
    rejection = analysis.rejection or Rejection(
        stage=Stage.SOUNDS,
        reason=Reason.NO_CALIBRATED_SYSTOLE,
        message="The calibration's detectors find no systole in this recording.",
    )
    analysis = _with_markers(analysis, systole_ms=None, diastole_ms=None)
    return analysis.model_copy(update={"accepted": False, "rejection": rejection})


def _with_markers(analysis: Analysis, **values: float | None) -> Analysis:
    return analysis.model_copy(update={"markers": analysis.markers.model_copy(update=values)})
