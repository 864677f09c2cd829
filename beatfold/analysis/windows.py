"""A long recording is analysed a window at a time, so that it needs no more memory than a short one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.markers import Markers
from beatfold.analysis.core.markers.declaration import MarkerGroup
from beatfold.analysis.core.markers.waves import WaveMarkers
from beatfold.analysis.core.result import Rejection
from beatfold.analysis.sounds.heart_sounds import Cycles, HeartSounds
from beatfold.analysis.waves.delineation import Waves
from beatfold.recording import Recording

WINDOW_S = 30.0  # an implant's recording
LONGEST_WHOLE_S = 60.0  # anything shorter would not make two windows
_LEAST_WAVE_SHARE = 0.25  # of the windows; a wave that fewer show may be there by chance


@dataclass(frozen=True)
class Window:
    """What the stages that average cycles made of a recording, or of the part that starts at `start_s`."""

    recording: Recording
    beats: Beats
    markers: Markers
    rejection: Rejection | None
    ecg_cycles: Cycles | None
    sounds: HeartSounds | None
    waves: Waves
    start_s: float = 0.0


def by_window(recording: Recording, beats: Beats, measure: Callable[[Recording, Beats], Window]) -> Window:
    """Of a long recording: a typical window, with the verdict of all and the medians of the accepted."""
    if recording.duration_s <= LONGEST_WHOLE_S:
        return measure(recording, beats)

    def measure_part(start_s: float, end_s: float) -> Window:
        part = measure(recording.window(start_s, end_s), beats_within(beats, start_s, end_s))
        return replace(part, start_s=start_s)

    spans = windows(recording.duration_s)
    verdicts = WindowVerdicts(len(spans))
    for index, span in enumerate(spans):
        verdicts.add(index, measure_part(*span))

    typical, rejection = measure_part(*spans[verdicts.typical()]), verdicts.rejection()
    medians = verdicts.medians(WaveMarkers if rejection else Markers)
    return replace(typical, markers=Markers(**dict(typical.markers) | medians), rejection=rejection)


def windows(duration_s: float) -> list[tuple[float, float]]:
    """The starts and ends of equal windows of about `WINDOW_S`."""
    edges_s = np.linspace(0, duration_s, round(duration_s / WINDOW_S) + 1)
    return list(pairwise(edges_s.tolist()))


def beats_within(beats: Beats, start_s: float, end_s: float) -> Beats:
    """With their times from `start_s`."""
    return beats.between(start_s, end_s).retimed(shift_s=-start_s)


class WindowVerdicts:
    """The windows' verdicts, and their trusted markers at four bytes each."""

    _NAMES = tuple(name for name in Markers.model_fields if name != "amplitude_unit")

    def __init__(self, count: int) -> None:
        self._values = np.full((count, len(self._NAMES)), np.nan, np.float32)
        self._accepted = np.zeros(count, dtype=bool)
        self._reasons: Counter[str] = Counter()
        self._first: dict[str, tuple[int, Rejection]] = {}

    def add(self, index: int, window: Window) -> None:
        self._accepted[index] = window.rejection is None
        if window.rejection:
            self._reasons[window.rejection.reason] += 1
            self._first.setdefault(window.rejection.reason, (index, window.rejection))

        # Sounds that fail do not cost the ECG's waves.
        trusted = window.waves.markers if window.rejection else window.markers
        values = [getattr(trusted, name, None) for name in self._NAMES]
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

    def medians(self, group: type[MarkerGroup]) -> dict[str, float | None]:
        """The median of each of the group's markers, over the windows in which it could be trusted."""
        columns = zip(self._NAMES, self._values.T, strict=True)
        measured = {
            name: column[np.isfinite(column)] for name, column in columns if name in group.model_fields
        }
        medians = {name: float(f"{np.median(own):.6g}") for name, own in measured.items() if len(own)}
        fewest = _LEAST_WAVE_SHARE * len(self._values)
        return medians | {name: None for name in WaveMarkers.model_fields if len(measured[name]) < fewest}

    def _commonest(self) -> tuple[int, Rejection]:
        return self._first[self._reasons.most_common(1)[0][0]]
