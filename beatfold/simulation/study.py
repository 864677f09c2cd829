"""Herds of simulated pigs."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from beatfold.simulation.physiology import Decompensation, Pig

STUDY_LENGTH = timedelta(days=14)

# The 2021 study kept this many recordings of each pig (its table 3): 999 in all.
PAPER_RECORDING_COUNTS = (95, 163, 232, 316, 70, 73, 50)


def paper_pigs(seed: int = 0) -> list[Pig]:
    """As in the 2021 study: four healthy pigs with V1 implants, and three in heart failure with V2."""
    return [
        Pig(f"pig-{number}", 1000 * seed + number, number > 4, "V2" if number > 4 else "V1")
        for number in range(1, 8)
    ]


def paper_study(start: datetime, seed: int = 0) -> Iterator[tuple[Pig, datetime]]:
    """The 999 recordings of that study, at random hours of two weeks."""
    rng = np.random.default_rng(seed)
    hours = STUDY_LENGTH // timedelta(hours=1)
    for pig, count in zip(paper_pigs(seed), PAPER_RECORDING_COUNTS, strict=True):
        for hour in np.sort(rng.choice(hours, count, replace=False)):
            yield pig, start + timedelta(hours=int(hour))


def random_decompensation(onset: datetime, rng: np.random.Generator) -> Decompensation:
    """An episode that takes 3 to 10 days to peak, and may be mild or severe."""
    return Decompensation(onset, onset + timedelta(days=rng.uniform(3, 10)), rng.uniform(0.6, 1.4))
