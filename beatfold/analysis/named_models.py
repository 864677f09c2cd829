"""Checks that the models which the settings name are there, and fit."""

from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.sounds.classifier import classifier_of
from beatfold.analysis.sounds.denoisers.denoising import denoiser_of
from beatfold.analysis.sounds.giorgis.calibration import calibration_of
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
