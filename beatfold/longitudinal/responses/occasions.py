"""Which of an animal's events a recording is timed from, and whether its room was light or dark."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Literal

Phase = Literal["light", "dark"]


@dataclass(frozen=True)
class Occasion:
    """One event of the chosen kind. An animal's first has the number 1."""

    number: int
    at: datetime
    treatment: str | None
    note: str

    def hours_until(self, at: datetime) -> float:
        return (at - self.at) / timedelta(hours=1)


def occasion_of(occasions: Sequence[Occasion], at: datetime, baseline_h: float) -> Occasion | None:
    """The last event before `at`, or the next one if `at` is in its baseline. Before them all, the first."""
    if not occasions:
        return None
    reached = bisect_right(occasions, at + timedelta(hours=baseline_h), key=lambda occasion: occasion.at)
    return occasions[max(reached - 1, 0)]


def phase_of(local: datetime, lights_on: time, lights_off: time) -> Phase:
    """In a reversed cycle the lights go off before they come on. With equal times they stay on."""
    now = local.time()
    is_light = lights_on <= now < lights_off if lights_on < lights_off else not lights_off <= now < lights_on
    return "light" if is_light else "dark"
