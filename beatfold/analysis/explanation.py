"""An analysis with the signals behind it."""

from collections.abc import Sequence
from dataclasses import dataclass

from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.result import Analysis
from beatfold.analysis.force.measures import Forcecardiogram
from beatfold.analysis.pressure.measures import PressureTrace
from beatfold.analysis.sounds.heart_sounds import Cycles, HeartSounds
from beatfold.analysis.sounds.profiles import TimeProfile, time_profile
from beatfold.analysis.strain.finding import WallBeats
from beatfold.analysis.waves.delineation import Waves
from beatfold.recording import Recording


@dataclass(frozen=True)
class Explanation:
    """Of a long recording, all but `analysis` show one typical window, which starts at `start_s`."""

    analysis: Analysis
    recording: Recording
    beats: Beats
    ecg_cycles: Cycles | None = None
    sounds: HeartSounds | None = None
    start_s: float = 0.0
    wall: WallBeats | None = None  # of the whole recording
    force: Forcecardiogram | None = None
    waves: Waves | None = None
    pressures: Sequence[PressureTrace] = ()  # of the whole recording

    def profile(self) -> TimeProfile | None:
        """The sounds' amplitudes and durations, beat by beat. None unless both sounds were found."""
        return time_profile(self.sounds, self.analysis.settings) if self.sounds else None
