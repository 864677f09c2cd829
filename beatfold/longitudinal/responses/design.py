"""What is asked of a study's recordings, and the animals that it is asked of."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from beatfold.errors import SettingsError
from beatfold.longitudinal.responses.occasions import Occasion, Phase

Arms = Literal["group", "treatment", "note"]
Change = Literal["difference", "percent", "none"]

MAX_BINS = 1000
UNNAMED_ARM = "(none)"

# Names of an untreated arm, such as `Vehicle`, `saline i.v.` or `0 mg/kg`.
_UNTREATED = re.compile(
    r"(vehicle|control|placebo|saline|sham|untreated)\b.*|0(\.0+)?( ?[^\d.].*)?", re.IGNORECASE
)


@dataclass(frozen=True)
class TimedValues:
    """The markers of one recording that can be trusted."""

    at: datetime
    phase: Phase
    series: str
    values: Mapping[str, float]


@dataclass(frozen=True)
class Subject:
    animal: str
    group: str | None
    occasions: Sequence[Occasion]
    readings: Sequence[TimedValues]  # in order of time


@dataclass(frozen=True, kw_only=True)
class Design:
    """Bins start at the event and run to `until_h`. The baseline is the `baseline_h` before the event."""

    bin_h: float = 1.0
    baseline_h: float = 2.0
    until_h: float = 24.0
    by: Arms | None = None
    reference: str | None = None
    change: Change = "difference"
    phase: Phase | None = None

    def __post_init__(self) -> None:
        if (count := (self.baseline_h + self.until_h) / self.bin_h) > MAX_BINS:
            raise SettingsError(f"that makes {math.ceil(count)} bins; the limit is {MAX_BINS}, so widen them")

    def arms_by(self, subjects: Sequence[Subject]) -> Arms:
        """Events that name treatments make a crossover. Otherwise the groups are compared."""
        has_treatments = any(occasion.treatment for subject in subjects for occasion in subject.occasions)
        return self.by or ("treatment" if has_treatments else "group")

    def reference_among(self, arms: Collection[str]) -> str | None:
        if self.reference is not None and arms and self.reference not in arms:
            listed = ", ".join(map(repr, in_order(arms)[:20]))
            raise SettingsError(f"there is no arm {self.reference!r} to compare with; the arms are {listed}")
        return self.reference or untreated_among(arms) or next(iter(in_order(arms)), None)


def untreated_among(arms: Collection[str]) -> str | None:
    return next(filter(_UNTREATED.fullmatch, in_order(arms)), None)


def arm_of(subject: Subject, occasion: Occasion, by: Arms) -> str:
    return {"group": subject.group, "treatment": occasion.treatment, "note": occasion.note}[by] or UNNAMED_ARM


def in_order(arms: Collection[str]) -> list[str]:
    """With `20 mg/kg` before `150 mg/kg`."""

    def key(arm: str) -> list[str | float]:
        parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", arm.casefold())
        return [float(part) if place % 2 else part for place, part in enumerate(parts)]

    return sorted(sorted(arms), key=key)
