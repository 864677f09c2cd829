"""A long recording is analysed a window at a time, so that it needs no more memory than a short one."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.markers import Markers
from beatfold.analysis.core.result import Analysis, Rejection

WINDOW_S = 30.0  # an implant's recording
LONGEST_WHOLE_S = 60.0


def windows(duration_s: float) -> list[tuple[float, float]]:
    """The starts and ends of equal windows of about `WINDOW_S`."""
    edges_s = np.linspace(0, duration_s, round(duration_s / WINDOW_S) + 1)
    return list(pairwise(edges_s.tolist()))


def beats_within(beats: Beats, start_s: float, end_s: float) -> Beats:
    """With their times from `start_s`."""
    inside = beats.between(start_s, end_s)
    return replace(inside, times_s=inside.times_s - start_s)


class Tally:
    """The windows' verdicts, and the markers of the accepted ones at four bytes each."""

    _NAMES = tuple(name for name in Markers.model_fields if name != "amplitude_unit")

    def __init__(self, count: int) -> None:
        self._values = np.full((count, len(self._NAMES)), np.nan, np.float32)
        self._accepted = np.zeros(count, dtype=bool)
        self._reasons: Counter[str] = Counter()
        self._first: dict[str, tuple[int, Rejection]] = {}

    def add(self, index: int, analysis: Analysis) -> None:
        self._accepted[index] = analysis.accepted
        if analysis.rejection:
            self._reasons[analysis.rejection.reason] += 1
            self._first.setdefault(analysis.rejection.reason, (index, analysis.rejection))
        else:
            values = [getattr(analysis.markers, name) for name in self._NAMES]
            self._values[index] = [value if isinstance(value, float) else np.nan for value in values]

    def rejection(self) -> Rejection | None:
        """The commonest one, unless at least half of the windows were accepted."""
        if self._accepted.mean() >= 0.5:
            return None
        rejection = self._commonest()[1]
        counts = f"{self._accepted.sum()} of {len(self._accepted)} windows were accepted; half are needed."
        return rejection.model_copy(update={"message": f"{counts} {rejection.message}"})

    def typical(self) -> int:
        """The window that best shows the verdict: one with the median systole, or the commonest rejection."""
        if self.rejection():
            return self._commonest()[0]
        accepted = np.flatnonzero(self._accepted)
        by_systole = np.argsort(self._values[accepted, self._NAMES.index("systole_ms")])
        return int(accepted[by_systole[len(accepted) // 2]])

    def medians(self) -> dict[str, float]:
        """Each marker's median over the accepted windows that measured it."""
        columns = zip(self._NAMES, self._values.T, strict=True)
        measured = {name: column[np.isfinite(column)] for name, column in columns}
        return {name: float(f"{np.median(values):.6g}") for name, values in measured.items() if len(values)}

    def _commonest(self) -> tuple[int, Rejection]:
        return self._first[self._reasons.most_common(1)[0][0]]
