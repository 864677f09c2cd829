"""What every method finds in a recording's vibration."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from beatfold.analysis.core.markers.quality import QualityMarkers
from beatfold.analysis.core.markers.sounds import SoundMarkers
from beatfold.analysis.core.result import Rejection
from beatfold.dsp.epochs import Frame, Span
from beatfold.recording import Floats


@dataclass(frozen=True)
class MeanCycle:
    """The coherent mean of the cycles, one row an axis."""

    axes: Floats
    frame: Frame

    @property
    def rate_hz(self) -> float:
        return self.frame.rate_hz

    @property
    def start_s(self) -> float:
        return self.frame.time_s(0)


@dataclass(frozen=True)
class Cycles:
    """Every cycle as [cycle, axis, sample], and how much each counted in the mean: from 0 to 1."""

    samples: Floats
    frame: Frame
    beats_s: Floats
    weights: Floats

    @property
    def kept(self) -> NDArray[np.bool_]:
        return self.weights >= 0.5


@dataclass(frozen=True)
class HeartSounds:
    """As much as was found before a rejection, if there is one.

    `cycles` and `mean` are in `band_hz`, that of the amplitudes. `broad` is the mean over all the heart
    sounds' frequencies.
    """

    axis_names: tuple[str, ...] = ()
    band_hz: tuple[float, float] | None = None
    cycles: Cycles | None = None
    mean: MeanCycle | None = None
    broad: MeanCycle | None = None
    s1: Span | None = None
    s2: Span | None = None
    s3: Span | None = None
    markers: SoundMarkers = field(default_factory=SoundMarkers)
    quality: QualityMarkers = field(default_factory=QualityMarkers)
    rejection: Rejection | None = None

    def in_real_time(self, pace: float) -> "HeartSounds":
        """In the animal's own time, from findings on a signal that was slowed down by `pace`."""
        if pace == 1:
            return self

        def frame(slow: Frame) -> Frame:
            return replace(slow, rate_hz=slow.rate_hz * pace)

        def span(slow: Span | None) -> Span | None:
            return slow and Span(slow.onset_s / pace, slow.end_s / pace)

        cycles = self.cycles
        times_ms = {name: round(ms / pace, 2) for name, ms in self.markers if name.endswith("_ms") and ms}
        return replace(
            self,
            band_hz=self.band_hz and (self.band_hz[0] * pace, self.band_hz[1] * pace),
            cycles=cycles and replace(cycles, frame=frame(cycles.frame), beats_s=cycles.beats_s / pace),
            mean=self.mean and replace(self.mean, frame=frame(self.mean.frame)),
            broad=self.broad and replace(self.broad, frame=frame(self.broad.frame)),
            s1=span(self.s1),
            s2=span(self.s2),
            s3=span(self.s3),
            markers=self.markers.model_copy(update=times_ms),
        )


def timing_markers(s1: Span, s2: Span | None, cycle_s: float) -> dict[str, float]:
    """The markers that follow from the spans alone, as arguments for `SoundMarkers`."""
    times_s = {"s1_onset_ms": s1.onset_s, "s1_duration_ms": s1.duration_s}
    if s2 is not None:
        systole_s = s2.onset_s - s1.onset_s
        times_s |= {
            "s2_onset_ms": s2.onset_s,
            "s2_duration_ms": s2.duration_s,
            "systole_ms": systole_s,
            "diastole_ms": cycle_s - systole_s,
        }
    return {name: round(1000 * time_s, 1) for name, time_s in times_s.items()}
