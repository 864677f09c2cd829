"""The beats of one recording."""

from dataclasses import dataclass, field

import numpy as np

from beatfold.analysis.condition import Mask
from beatfold.analysis.result import Rejection
from beatfold.recording import ChannelKind, Floats


@dataclass(frozen=True, eq=False)
class Beats:
    """Beat times from the recording's start, in order. Every array has one value a beat.

    With a `rejection` the times are the best that could be found, and may be none.
    """

    times_s: Floats = field(default_factory=lambda: np.empty(0))
    confidence: Floats = field(default_factory=lambda: np.empty(0))  # that it is a beat, from 0 to 1
    ectopic: Mask = field(default_factory=lambda: np.empty(0, bool))  # premature, or of another shape
    after_gap: Mask = field(default_factory=lambda: np.empty(0, bool))  # a beat may be lost before it
    source: ChannelKind | None = None
    channel: str | None = None  # the ECG lead that gave the times
    rejection: Rejection | None = None

    def __len__(self) -> int:
        return len(self.times_s)

    @property
    def intervals_s(self) -> Floats:
        """The intervals between beats that are known to be neighbours."""
        intervals_s: Floats = np.diff(self.times_s)[~self.after_gap[1:]]
        return intervals_s

    @property
    def cycle_s(self) -> float | None:
        """The median interval."""
        intervals_s = self.intervals_s
        return float(np.median(intervals_s)) if len(intervals_s) else None
