"""What a recording shows of the rhythm. A rejection is about measuring, and a finding about the animal."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Self

from pydantic import BaseModel, ConfigDict, Field


class FindingKind(StrEnum):
    """The gravest come first. The codes are stable."""

    VENTRICULAR_FIBRILLATION = "ventricular_fibrillation"  # with flutter
    ASYSTOLE = "asystole"
    VENTRICULAR_TACHYCARDIA = "ventricular_tachycardia"
    PAUSE = "pause"
    ATRIAL_FIBRILLATION = "atrial_fibrillation"
    BRADYCARDIA = "bradycardia"
    TACHYCARDIA = "tachycardia"
    BIGEMINY = "bigeminy"
    PACED = "paced"

    @property
    def label(self) -> str:
        """In words, for the middle of a sentence."""
        return "pacing" if self is FindingKind.PACED else self.value.replace("_", " ")

    @property
    def is_urgent(self) -> bool:
        return self in URGENT


URGENT = frozenset(
    (FindingKind.VENTRICULAR_FIBRILLATION, FindingKind.ASYSTOLE, FindingKind.VENTRICULAR_TACHYCARDIA)
)
STOPPED = frozenset((FindingKind.PAUSE, FindingKind.ASYSTOLE))


class Finding(BaseModel):
    """One episode of a rhythm, timed from the recording's start."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    kind: FindingKind
    start_s: float
    end_s: float
    clear: bool = Field(
        default=True,
        description="False if it is brief, or if an artefact could look the same: look at the strip.",
    )

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    def shifted(self, by_s: float) -> Self:
        return self.model_copy(
            update={"start_s": round(self.start_s + by_s, 3), "end_s": round(self.end_s + by_s, 3)}
        )


def kinds_of(findings: Iterable[Finding]) -> list[FindingKind]:
    """Each kind once, the gravest first."""
    found = {finding.kind for finding in findings}
    return [kind for kind in FindingKind if kind in found]
