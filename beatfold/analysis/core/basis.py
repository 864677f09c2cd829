"""The settings that a model was trained under."""

from typing import Self

from pydantic import BaseModel, ConfigDict

from beatfold.analysis.core.settings import AnalysisSettings, Denoiser, Method
from beatfold.errors import SettingsError
from beatfold.models.file import Model


class Basis(BaseModel):
    """What moves the markers that a model reads. Under other settings its output would mean nothing."""

    model_config = ConfigDict(frozen=True)

    method: Method
    denoiser: Denoiser
    denoiser_model: str | None
    amplitude_band_hz: tuple[float, float] | None

    @classmethod
    def of(cls, settings: AnalysisSettings) -> Self:
        return cls.model_validate(settings.model_dump(include=set(cls.model_fields)))

    def require(self, settings: AnalysisSettings, model: Model) -> None:
        chosen = self.of(settings).model_dump(mode="json")
        for name, trained in self.model_dump(mode="json").items():
            if chosen[name] != trained:
                raise SettingsError(
                    f"the {model.kind} model was trained with {name.replace('_', ' ')} "
                    f"{trained or 'unset'!s:.16}, not {chosen[name] or 'unset'!s:.16}; "
                    "choose the same, or train it again"
                )
