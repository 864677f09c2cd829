"""Beats against reference beats, as in section 2.3 and table 1 of the 2021 paper."""

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from beatfold.recording import Floats

# The paper's "centered window of 50 ms", taken as 50 ms to either side: two leads may peak 30 ms apart.
MATCH_REACH_S = 0.05


class BeatAgreement(BaseModel):
    """How well beats agree with those of a reference lead."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    matched: int
    missed: int = Field(description="Reference beats with no beat near them.")
    extra: int = Field(description="Beats with no reference beat near them.")
    sensitivity_percent: float | None
    positive_predictivity_percent: float | None
    jitter_ms: float | None = Field(description="The mean distance of a beat from its reference beat.")
    delay_ms: float | None = Field(description="The mean time by which a beat follows its reference beat.")
    delay_sd_ms: float | None = Field(description="The standard deviation of that time.")


def match_beats(reference_s: Floats, found_s: Floats, early_s: float, late_s: float) -> NDArray[np.intp]:
    """The most one-to-one pairs with `early_s <= found - reference <= late_s`, as rows of two indices.

    Both series must be in order.
    """
    pairs = []
    found = found_s.tolist()
    next_free = 0
    for index, time_s in enumerate(reference_s.tolist()):
        while next_free < len(found) and found[next_free] < time_s + early_s:
            next_free += 1
        if next_free < len(found) and found[next_free] <= time_s + late_s:
            pairs.append((index, next_free))
            next_free += 1
    return np.array(pairs, np.intp).reshape(-1, 2)


def compare_beats(reference_s: Floats, found_s: Floats, *, pace: float = 1.0) -> BeatAgreement:
    reach_s = MATCH_REACH_S / pace
    pairs = match_beats(reference_s, found_s, -reach_s, reach_s)
    delays_ms = 1000 * (found_s[pairs[:, 1]] - reference_s[pairs[:, 0]])
    matched = len(pairs)

    return BeatAgreement(
        matched=matched,
        missed=len(reference_s) - matched,
        extra=len(found_s) - matched,
        sensitivity_percent=100 * matched / len(reference_s) if len(reference_s) else None,
        positive_predictivity_percent=100 * matched / len(found_s) if len(found_s) else None,
        jitter_ms=float(np.abs(delays_ms).mean()) if matched else None,
        delay_ms=float(delays_ms.mean()) if matched else None,
        delay_sd_ms=float(delays_ms.std(ddof=1)) if matched > 1 else None,
    )
