"""The choices that decide an analysis."""

import hashlib
from enum import StrEnum

from pydantic import BaseModel, ConfigDict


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


class Species(StrEnum):
    PIG = "pig"
    DOG = "dog"
    SHEEP = "sheep"
    HUMAN = "human"
    RAT = "rat"
    MOUSE = "mouse"


class AnalysisSettings(BaseModel):
    """Everything but the recording that an analysis depends on."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    method: Method = Method.ROBUST
    species: Species = Species.PIG
    denoiser: Denoiser = Denoiser.NONE

    @property
    def fingerprint(self) -> str:
        """Equal for equal settings. Defaults are left out, so a new setting changes no old fingerprint."""
        return hashlib.sha256(self.model_dump_json(exclude_defaults=True).encode()).hexdigest()[:12]
