"""The systole on a reference's scale, from the detectors that suit the recording (Giorgis et al. 2012)."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from beatfold.analysis.core.basis import Basis
from beatfold.analysis.sounds.giorgis.detectors import DETECTORS, Control, Detections
from beatfold.models.file import Model

_DetectorIndex = Annotated[int, Field(ge=0, lt=len(DETECTORS))]


class Estimator(BaseModel):
    """A detector for each sound, and the regression from their two onsets to the reference."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    detectors: tuple[_DetectorIndex, _DetectorIndex] | None  # None takes the method's own onsets
    intercept_ms: float
    s1_slope: float
    s2_slope: float

    def systole_ms(self, detections: Detections) -> float:
        """NaN where either detector failed."""
        s1_ms, s2_ms = detections.own_ms
        if self.detectors:
            s1_ms, s2_ms = (
                float(detections.s1_ms[self.detectors[0]]),
                float(detections.s2_ms[self.detectors[1]]),
            )
        return self.intercept_ms + self.s1_slope * s1_ms + self.s2_slope * s2_ms


class Switch(BaseModel):
    """An estimator for each quantile of the control variable. `edges` lie between the quantiles."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    control: Control
    edges: tuple[float, ...]
    estimators: tuple[Estimator, ...]

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        if len(self.estimators) != len(self.edges) + 1 or sorted(self.edges) != list(self.edges):
            raise ValueError("expected rising edges, and one estimator more than edges")
        return self

    def systole_ms(self, detections: Detections) -> float:
        quantile = bisect_right(self.edges, detections.context[self.control])
        return self.estimators[quantile].systole_ms(detections)


class Calibration(BaseModel):
    model_config = ConfigDict(frozen=True)

    switch: Switch
    amplitude_unit: str | None
    basis: Basis

    def systole_ms(self, detections: Detections, amplitude_unit: str | None) -> float | None:
        """None where a detector failed, or the switch reads an amplitude in another unit than it learned."""
        if self.switch.control is Control.S2_AMPLITUDE and amplitude_unit != self.amplitude_unit:
            return None
        systole_ms = self.switch.systole_ms(detections)
        return systole_ms if math.isfinite(systole_ms) else None


@lru_cache(maxsize=16)
def calibration_of(model: Model) -> Calibration:
    return model.config(Calibration)
