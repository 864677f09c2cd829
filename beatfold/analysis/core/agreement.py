"""How well two measurements of one quantity agree, after Bland and Altman (1986)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beatfold.recording import Floats

# 95% of normally distributed differences lie within this many standard deviations of their mean.
LIMIT_SDS = 1.96


@dataclass(frozen=True, eq=False)
class Agreement:
    """Paired values, with the statistics of `estimate - reference`."""

    reference: Floats
    estimate: Floats
    bias: float
    sd: float
    mean_absolute_error: float

    @property
    def half_width(self) -> float:
        """From the bias to either limit of agreement."""
        return LIMIT_SDS * self.sd

    @property
    def limits(self) -> tuple[float, float]:
        return self.bias - self.half_width, self.bias + self.half_width


def bland_altman(reference: ArrayLike, estimate: ArrayLike) -> Agreement | None:
    """Leaves out pairs with a NaN. None if fewer than two remain."""
    pairs = np.array([reference, estimate], dtype=np.float64)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < 2:
        return None

    differences = pairs[1] - pairs[0]
    return Agreement(
        reference=pairs[0],
        estimate=pairs[1],
        bias=float(differences.mean()),
        sd=float(differences.std(ddof=1)),
        mean_absolute_error=float(np.abs(differences).mean()),
    )
