"""What an analysis finds. A poor signal is a result with a rejection, never an error."""

from enum import StrEnum
from typing import Protocol

from pydantic import BaseModel, ConfigDict, Field

from beatfold.analysis.core.findings import Finding
from beatfold.analysis.core.markers import Markers
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.recording import ChannelKind

# Raised by any change that moves a marker, so that trends never mix the old with the new unseen.
ANALYSIS_VERSION = 2


class Stage(StrEnum):
    """Where a recording was turned down."""

    SIGNAL = "signal"
    BEATS = "beats"
    CYCLES = "cycles"  # the 2021 paper's quality stage 1
    SOUNDS = "sounds"  # its stage 2
    HISTORY = "history"  # its stage 3, which needs the animal's other recordings
    REVIEW = "review"  # a person's override


class Reason(StrEnum):
    """Why a recording was turned down. The codes are stable."""

    NO_CARDIAC_CHANNEL = "no_cardiac_channel"
    TOO_SHORT = "too_short"
    FLAT_SIGNAL = "flat_signal"
    NO_BEATS = "no_beats"
    TOO_FEW_BEATS = "too_few_beats"
    NOISY_BEATS = "noisy_beats"
    LOW_COVERAGE = "low_coverage"
    HEART_RATE_OUT_OF_RANGE = "heart_rate_out_of_range"
    ARRHYTHMIA = "arrhythmia"  # a finding leaves no beats to measure by
    NO_HEARTBEAT = "no_heartbeat"  # a sensor works, and none finds a heart
    FEW_COHERENT_CYCLES = "few_coherent_cycles"
    LOW_CONTRAST = "low_contrast"
    LOW_SAMPLE_RATE = "low_sample_rate"
    CROSS_TALK = "cross_talk"
    NO_S1 = "no_s1"
    NO_S2 = "no_s2"
    UNCERTAIN_TIMING = "uncertain_timing"
    NO_CALIBRATED_SYSTOLE = "no_calibrated_systole"
    NO_CONTRACTION = "no_contraction"
    OUTLIER = "outlier"
    OVERRIDDEN = "overridden"


class Rejection(BaseModel):
    model_config = ConfigDict(frozen=True)

    stage: Stage
    reason: Reason
    message: str


class Measured(Protocol):
    """Markers with their verdict: an analysis, or one stage of it."""

    @property
    def accepted(self) -> bool: ...

    @property
    def markers(self) -> Markers: ...


class StrainSeries(BaseModel):
    """What a strain channel shows over time."""

    model_config = ConfigDict(frozen=True)

    contractions_s: tuple[float, ...] = Field(description="When the wall starts to shorten.")
    heart_rate_bpm: tuple[float | None, ...] = Field(
        description="At 1 s, 2 s and so on: 60 over the mean interval between contractions in the 6 s before."
    )
    beats_without_contraction_s: tuple[float, ...] = Field(description="Beats of the ECG alone.")


class Analysis(BaseModel):
    """One recording's verdict, with all that could be measured whatever the verdict."""

    model_config = ConfigDict(frozen=True)

    accepted: bool = Field(description="The markers can be trusted.")
    rejection: Rejection | None
    beats_s: tuple[float, ...] = Field(description="Beat times from the recording's start.")
    beat_source: ChannelKind | None = Field(description="The kind of channel that gave the beats.")
    ventricular_beats_s: tuple[float, ...] = Field(
        default=(), description="The beats that began in a ventricle."
    )
    findings: tuple[Finding, ...] = Field(
        default=(),
        description="In order of their starts; given for a rejected recording too. From version 2.",
    )
    markers: Markers
    strain: StrainSeries | None = Field(default=None, description="Null without a strain channel.")
    settings: AnalysisSettings
    version: int = 1  # a result that names none is of the first
