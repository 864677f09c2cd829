"""What the analysis assumes of each species."""

from dataclasses import dataclass
from enum import StrEnum


class Species(StrEnum):
    PIG = "pig"
    DOG = "dog"
    SHEEP = "sheep"
    HUMAN = "human"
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


# The ranges are wider than any healthy animal's, since they only catch a wrong setting.
TRAITS = {
    Species.PIG: Traits(pace=1, heart_rate_bpm=(20, 300), breathing_rate_per_min=(6, 60)),
    Species.DOG: Traits(pace=1, heart_rate_bpm=(20, 300), breathing_rate_per_min=(6, 60), systole_share=0.75),
    Species.SHEEP: Traits(pace=1, heart_rate_bpm=(20, 300), breathing_rate_per_min=(6, 60)),
    Species.HUMAN: Traits(pace=1, heart_rate_bpm=(20, 300), breathing_rate_per_min=(6, 50)),
    Species.RAT: Traits(pace=4, heart_rate_bpm=(120, 750), breathing_rate_per_min=(30, 200)),
    Species.MOUSE: Traits(pace=6, heart_rate_bpm=(150, 1000), breathing_rate_per_min=(40, 320)),
}
