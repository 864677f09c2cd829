"""Beats at the edge between two windows.

Each window is analysed alone, as an uploaded one is, so a beat on the edge could be found in both or in
neither. The beats near an edge therefore come from an overlap: a short stretch centred on that edge.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from beatfold.analysis.core.findings import STOPPED, Finding

HALF_OVERLAP_S = 5.0

# Beats this near the edge come from the overlap: past the first second, which the papers' method drops.
_REACH_S = 2.0
_MAX_SHIFT_S = 1.0  # the cut moves this far to fall between two beats, and still clears that second


@dataclass(frozen=True)
class Overlap:
    """All times count from the file's start."""

    edge_s: float
    beats_s: tuple[float, ...]
    pause: Finding | None = None  # or asystole, across the edge; neither window sees all of it

    @property
    def hole_s(self) -> float:
        """From the last beat before the edge to the first after it; 0 if either is missing."""
        return next((end - start for start, end in pairwise(self.beats_s) if start < self.edge_s <= end), 0.0)

    def without_pause(self, findings: Sequence[Finding]) -> tuple[Finding, ...]:
        """A window's findings, less its own part of the pause."""
        pause = self.pause
        return tuple(
            finding
            for finding in findings
            if not (
                pause
                and finding.kind in STOPPED
                and pause.start_s < (finding.start_s + finding.end_s) / 2 < pause.end_s
            )
        )

    def stitch_end(self, beats_s: Sequence[float]) -> tuple[float, ...]:
        """The beats of the window that ends at the edge."""
        cut_s = self._cut_near(self.edge_s - _REACH_S)
        own = (beat_s for beat_s in beats_s if beat_s < cut_s)
        return (*own, *(beat_s for beat_s in self.beats_s if cut_s <= beat_s < self.edge_s))

    def stitch_start(self, beats_s: Sequence[float]) -> tuple[float, ...]:
        """The beats of the window that starts at the edge."""
        cut_s = self._cut_near(self.edge_s + _REACH_S)
        own = (beat_s for beat_s in beats_s if beat_s >= cut_s)
        return (*(beat_s for beat_s in self.beats_s if self.edge_s <= beat_s < cut_s), *own)

    def _cut_near(self, time_s: float) -> float:
        """Midway between two beats, where the overlap and the window cannot disagree on a beat's side."""
        middles_s = ((first + second) / 2 for first, second in pairwise(self.beats_s))
        nearest_s = min(middles_s, key=lambda middle_s: abs(middle_s - time_s), default=time_s)
        return nearest_s if abs(nearest_s - time_s) <= _MAX_SHIFT_S else time_s
