"""One analysed recording, as an animal's history sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from beatfold.analysis.core.result import Reason, Rejection, Stage


@dataclass(frozen=True, slots=True)
class Row:
    """`markers` holds the numbers that were measured. `stage` is the one that rejected it, if any did."""

    recorded_at: datetime
    recording_id: UUID
    series: str  # the name of its `Series`
    markers: Mapping[str, float]
    stage: Stage | None = None
    overridden: bool = False
    time_uncertain: bool = False
    amplitude_unit: str | None = None

    @property
    def order(self) -> tuple[datetime, UUID]:
        """Recording time, with ties broken by something that arrival cannot change."""
        return self.recorded_at, self.recording_id

    @property
    def accepted(self) -> bool:
        return self.stage is None

    @property
    def passed(self) -> bool:
        """Whether it is accepted, or was rejected only as an outlier (quality stage 3)."""
        return self.stage is None or self.stage is Stage.HISTORY


@dataclass(frozen=True)
class Override:
    """A person's verdict, given while looking at one analysis."""

    accepted: bool
    reason: str
    analysis_id: int

    def holds_for(self, analysis_id: int) -> bool:
        """A rejection outlasts reanalysis. An acceptance vouches only for the numbers that were seen."""
        return not self.accepted or analysis_id == self.analysis_id

    @property
    def rejection(self) -> Rejection | None:
        if self.accepted:
            return None
        return Rejection(stage=Stage.REVIEW, reason=Reason.OVERRIDDEN, message=self.reason)
