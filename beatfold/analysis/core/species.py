"""What the analysis assumes of each species."""

from dataclasses import dataclass
from enum import StrEnum


class Species(StrEnum):
    PIG = "pig"
    DOG = "dog"
    SHEEP = "sheep"
    HUMAN = "human"
    RABBIT = "rabbit"
    RAT = "rat"
    MOUSE = "mouse"


@dataclass(frozen=True)
class Traits:
    """The widest ranges that a living animal shows, awake, asleep, anaesthetised or ill.

    `pace` is how many times faster than a pig's the heart's events are. A stage written for pigs
    serves any species once its durations are divided by the pace and its frequencies multiplied by it.
    """

    pace: float
    heart_rate_bpm: tuple[float, float]
    breathing_rate_per_min: tuple[float, float]
    systole_share: float = 1.0  # the usual systole at a given pace and heart rate, as a share of a pig's
    wave_share: float = 1.0  # the same for the ECG's waves
    has_sinus_swings: bool = False  # a healthy cycle can grow by half from one beat to the next

    @property
    def wave_pace(self) -> float:
        """How many times briefer the ECG's waves are than a pig's or a person's."""
        return self.pace / self.wave_share


# The ranges are wider than any healthy animal's, since they only catch a wrong setting.
TRAITS = {
    Species.PIG: Traits(pace=1, heart_rate_bpm=(10, 300), breathing_rate_per_min=(6, 60)),
    Species.DOG: Traits(
        pace=1,
        has_sinus_swings=True,
        heart_rate_bpm=(10, 300),
        breathing_rate_per_min=(6, 60),
        systole_share=0.75,
        wave_share=0.625,
    ),
    Species.SHEEP: Traits(pace=1, heart_rate_bpm=(10, 300), breathing_rate_per_min=(6, 60)),
    Species.HUMAN: Traits(pace=1, heart_rate_bpm=(10, 300), breathing_rate_per_min=(6, 50)),
    Species.RABBIT: Traits(pace=2, heart_rate_bpm=(60, 450), breathing_rate_per_min=(15, 150)),
    Species.RAT: Traits(
        pace=4, has_sinus_swings=True, heart_rate_bpm=(120, 750), breathing_rate_per_min=(30, 200)
    ),
    Species.MOUSE: Traits(
        pace=6, has_sinus_swings=True, heart_rate_bpm=(150, 1000), breathing_rate_per_min=(40, 320)
    ),
}


@dataclass(frozen=True)
class RhythmLimits:
    """Where a rhythm becomes a finding. A healthy animal stays within them, asleep or excited."""

    bradycardia_bpm: float
    tachycardia_bpm: float
    pause_s: float
    asystole_s: float


# People's pause and asystole are those of Holter reports and bedside monitors. Healthy dogs slowed to
# 17-46 bpm and paused for up to 5.7 s (Hall et al. 1991). The rest are this project's choices: about half
# and twice the resting rate, and a pause of at least three resting cycles.
RHYTHM_LIMITS = {
    Species.PIG: RhythmLimits(bradycardia_bpm=40, tachycardia_bpm=180, pause_s=2.0, asystole_s=4.0),
    Species.DOG: RhythmLimits(bradycardia_bpm=30, tachycardia_bpm=200, pause_s=6.0, asystole_s=8.0),
    Species.SHEEP: RhythmLimits(bradycardia_bpm=40, tachycardia_bpm=170, pause_s=2.5, asystole_s=4.0),
    Species.HUMAN: RhythmLimits(bradycardia_bpm=45, tachycardia_bpm=120, pause_s=2.0, asystole_s=4.0),
    Species.RABBIT: RhythmLimits(bradycardia_bpm=110, tachycardia_bpm=360, pause_s=1.0, asystole_s=3.0),
    Species.RAT: RhythmLimits(bradycardia_bpm=200, tachycardia_bpm=580, pause_s=0.7, asystole_s=2.0),
    Species.MOUSE: RhythmLimits(bradycardia_bpm=250, tachycardia_bpm=850, pause_s=0.5, asystole_s=2.0),
}
