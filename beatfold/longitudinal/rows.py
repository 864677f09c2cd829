"""One analysed recording, as an animal's history sees it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from beatfold.analysis.core.result import Reason, Rejection, Stage


@dataclass(frozen=True, slots=True)
class Row:
    """`markers` holds the numbers that were measured. `stage` is where it was turned down, if it was."""

    recorded_at: datetime
    recording_id: UUID
    series: str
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
        """It is accepted, or would be but for quality stage 3."""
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


def series_of(
    method: str, version: int, fingerprint: str, amplitude_unit: str | None, implant: str | None
) -> str:
    """The name of all that must be equal for two recordings' markers to be comparable.

    The implant is part of it because amplitudes depend on where a sensor lies.
    """
    parts = [
        f"{method} v{version}",
        f"settings {fingerprint}",
        f"in {amplitude_unit}" if amplitude_unit else "",
        "files" if implant is None else f"implant {implant}",
    ]
    return ", ".join(filter(None, parts))


def unit_in(series: str) -> str | None:
    """The amplitude unit in the name of a series or a recipe."""
    return recipe_of(series).partition(", in ")[2] or None


def recipe_of(series: str) -> str:
    """A series' name without its implant: what must be equal for animals to be compared."""
    return re.split(r", (?:implant |files$)", series, maxsplit=1)[0]
