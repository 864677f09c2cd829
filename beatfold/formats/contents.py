"""What the reader of one format hands over: descriptions now, samples when they are asked for."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from typing import Any

from numpy.typing import NDArray

from beatfold.recording import ChannelKind, Recording

Samples = NDArray[Any]

# Gives the samples from a first index up to a last. Both are within the signal, and first < last.
Fetch = Callable[[int, int], Samples]


@dataclass(frozen=True)
class Signal:
    """A channel in its file's own words. `scale`, `offset` and `missing` are as in `Channel`."""

    name: str
    unit: str
    rate_hz: float
    count: int
    sample_type: str
    fetch: Fetch
    _: KW_ONLY
    scale: float = 1.0
    offset: float = 0.0
    missing: int | None = None
    kind: ChannelKind | None = None  # where the file says it, whatever the name suggests
    likely_kind: ChannelKind | None = None  # for when the name and the unit say nothing
    aliases: tuple[str, ...] = ()  # other names by which `--channel` finds it


@dataclass(frozen=True)
class Contents:
    """An opened file.

    `started_at` has no zone when the file names none. `notes` tell the user what was assumed.
    """

    format: str
    signals: tuple[Signal, ...]
    _: KW_ONLY
    started_at: datetime | None = None
    notes: tuple[str, ...] = ()
    first_time_s: float = 0.0  # on the file's own time axis, which one sensor's file shares with another's
    other_names: tuple[str, ...] = ()  # of columns that are no signals, such as the time
    stored: Recording | None = None  # a container's recording, whose descriptions are final
