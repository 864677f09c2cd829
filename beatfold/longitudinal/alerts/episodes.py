"""Spans of time in alert, and which of them is the alert that people already know."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, Field

from beatfold.recording import LATEST_TIME

Key = TypeVar("Key")

# Late data can move an episode by about the index's window, and it is still the same one.
SAME_EPISODE_WITHIN = timedelta(days=1)


class Driver(BaseModel):
    """A marker that raised the index."""

    model_config = ConfigDict(frozen=True)

    marker: str = Field(examples=["s1_peak_to_peak"])
    baseline: float = Field(description="Its usual value, in the marker's unit.", examples=[0.03])
    value: float = Field(description="Its recent value, allowing for the time of day.", examples=[0.021])
    change_pct: float = Field(description="From `baseline` to `value`.", examples=[-30])
    score: float = Field(description="That change in the animal's standard deviations.", examples=[5.2])


class Episode(BaseModel):
    model_config = ConfigDict(frozen=True)

    started_at: datetime = Field(
        description="The time of the recording that took the index over its threshold."
    )
    ended_at: datetime | None = Field(description="Null while the animal is in alert.")
    peak_at: datetime
    peak_index: float = Field(examples=[6.4])
    drivers: tuple[Driver, ...] = Field(description="At the peak, the strongest first.")


def match(known: Mapping[Key, Episode], found: Sequence[Episode]) -> dict[Key, Episode]:
    """The episode in `found` that each known alert has become. An alert with none is left out.

    Where episodes merge, the alert that comes first in `known` lives on. Where one splits, its alert goes
    to the first part, so that an acknowledgement never silences a later illness.
    """
    matches: dict[Key, Episode] = {}
    free = sorted(found, key=lambda episode: episode.started_at)
    for gap in (timedelta(), SAME_EPISODE_WITHIN):
        for key, alert in known.items():
            near = [episode for episode in free if _gap(alert, episode) <= gap]
            if near and key not in matches:
                matches[key] = near[0]
                free.remove(near[0])
    return matches


def _gap(alert: Episode, episode: Episode) -> timedelta:
    """Negative where they overlap. An open alert is known only as far as its peak."""
    end = min(alert.ended_at or alert.peak_at, episode.ended_at or LATEST_TIME)
    return max(alert.started_at, episode.started_at) - end
