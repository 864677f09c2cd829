"""The choices that decide an analysis."""

import hashlib
from enum import StrEnum
from typing import Annotated, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    ValidationError,
    field_validator,
    model_validator,
)

from beatfold.analysis.core.force_calibration import newtons_per_reading
from beatfold.analysis.core.qt_correction import QtCorrection
from beatfold.analysis.core.species import TRAITS, Species
from beatfold.errors import SettingsError
from beatfold.models.file import ModelId

_Frequency = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Method(StrEnum):
    ROBUST = "robust"
    PAPER = "paper"
    PAPER_2025 = "paper-2025"


class Denoiser(StrEnum):
    NONE = "none"
    PCA = "pca"
    CCA = "cca"
    EFICA = "efica"
    CPD = "cpd"
    CNN = "cnn"


class StrainDetector(StrEnum):
    NETWORK = "network"
    THRESHOLDS = "thresholds"


# At a pace of 1. Below is the heart's motion rather than its sound; above, the working rate ends.
BROAD_BAND_HZ = (10.0, 200.0)
_MIN_BAND_RATIO = 1.5  # a narrower filter rings for longer than a heart sound lasts


class AnalysisSettings(BaseModel):
    """Everything but the recording that an analysis depends on."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    method: Method = Method.ROBUST
    species: Species = Species.PIG
    denoiser: Denoiser = Denoiser.NONE
    amplitude_band_hz: tuple[_Frequency, _Frequency] | None = Field(
        default=None,
        description="The band of the amplitudes, if not the method's own. Keep it for a whole study.",
    )
    denoiser_model: ModelId | None = Field(default=None, description="In place of the shipped one.")
    classifier: ModelId | None = Field(default=None, description="Gives `classifier_score`.")
    calibration: ModelId | None = Field(default=None, description="Gives the systole on a reference's scale.")
    strain_detector: StrainDetector = StrainDetector.NETWORK
    strain_model: ModelId | None = Field(default=None, description="In place of the shipped network.")
    force_calibration: tuple[tuple[FiniteFloat, FiniteFloat], ...] | None = Field(
        default=None,
        max_length=100,
        description="Weights in grams, each with the force sensor's reading under it.",
    )
    # Left out when unset, because an older process that reads these settings refuses a key it does not know.
    qt_correction: QtCorrection | None = Field(
        default=None,
        description="The formula of `qtc_ms`, if not the species' usual one.",
        exclude_if=lambda formula: formula is None,
    )

    @classmethod
    def of(cls, settings: "AnalysisSettings | None" = None, **overrides: object) -> "AnalysisSettings":
        """`settings`, or the defaults, with some values changed. A wrong one raises SettingsError."""
        if settings is not None and not overrides:
            return settings
        try:
            return cls.model_validate(dict(settings or ()) | overrides)
        except ValidationError as error:
            problem = error.errors()[0]
            expected = problem["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
            if problem["type"] == "extra_forbidden":
                expected = f"the settings are {', '.join(cls.model_fields)}"
            found = f"{problem['loc'][0]} cannot be {problem['input']!r:.60}: " if problem["loc"] else ""
            raise SettingsError(found + expected) from None

    @field_validator("force_calibration")
    @classmethod
    def _check_line(cls, points: tuple[tuple[float, float], ...] | None) -> object:
        if points is not None:
            newtons_per_reading(points)
        return points

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.amplitude_band_hz is None:
            return self
        low, high = self.amplitude_band_hz
        lowest, highest = (edge * TRAITS[self.species].pace for edge in BROAD_BAND_HZ)
        if not lowest <= low <= high / _MIN_BAND_RATIO or high > highest:
            raise ValueError(
                f"the amplitude band is {low:g}-{high:g} Hz; expected one within {lowest:g}-{highest:g} Hz "
                f"for a {self.species}, whose top is at least {_MIN_BAND_RATIO:g} times its bottom"
            )
        return self

    @property
    def fingerprint(self) -> str:
        """Equal for equal settings. Defaults are left out, so a new setting changes no old fingerprint."""
        return hashlib.sha256(self.model_dump_json(exclude_defaults=True).encode()).hexdigest()[:12]
