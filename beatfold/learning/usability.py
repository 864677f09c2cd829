"""How many recordings are accepted, how many of those are right, and how a denoiser bends amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beatfold.analysis.core.result import Measured
from beatfold.dsp.arrays import Mask
from beatfold.recording import Floats

USABLE_ERROR_MS = 30.0  # about a tenth of a systole


@dataclass(frozen=True, eq=False)
class Usability:
    """One value a recording. An error is NaN where it was rejected or has no reference."""

    accepted: Mask
    referenced: Mask
    errors_ms: Floats

    @classmethod
    def of(cls, analyses: Sequence[Measured], references_ms: Sequence[float | None]) -> "Usability":
        """Errors are less their median, since a reference marks other instants than the sounds' onsets."""
        found_ms = np.array([each.markers.systole_ms if each.accepted else None for each in analyses], float)
        reference_ms = np.array(references_ms, float)
        errors_ms = found_ms - reference_ms
        if np.isfinite(errors_ms).any():
            errors_ms -= np.nanmedian(errors_ms)
        return cls(np.isfinite(found_ms), np.isfinite(reference_ms), np.abs(errors_ms))

    @property
    def accepted_share(self) -> float:
        return float(self.accepted.mean())

    @property
    def usable_share(self) -> float | None:
        """Accepted and right, of all that have a reference."""
        return _mean(self.errors_ms[self.referenced] <= USABLE_ERROR_MS)

    @property
    def wrong_share(self) -> float | None:
        """Of the accepted."""
        return _mean(self.errors_ms[self.accepted & self.referenced] > USABLE_ERROR_MS)

    @property
    def mean_error_ms(self) -> float | None:
        return _mean(self.errors_ms[self.accepted & self.referenced])


@dataclass(frozen=True)
class Bending:
    """An amplitude with a denoiser over that without: the median, and the 5th and 95th percentiles.

    A steady ratio only rescales a trend. The spread is what corrupts it.
    """

    median: float
    low: float
    high: float

    @classmethod
    def of(cls, plain: Sequence[Measured], denoised: Sequence[Measured], marker: str) -> "Bending | None":
        """Over the recordings that are accepted both ways; None if there are none."""
        pairs = [
            (getattr(before.markers, marker), getattr(after.markers, marker))
            for before, after in zip(plain, denoised, strict=True)
            if before.accepted and after.accepted
        ]
        ratios = [after / before for before, after in pairs if before and after is not None]
        return cls(*np.percentile(ratios, [50, 5, 95]).tolist()) if ratios else None

    def __str__(self) -> str:
        return f"{self.median:.2f} ({self.low:.2f}-{self.high:.2f})"


def _mean(values: Mask | Floats) -> float | None:
    return float(np.mean(values.astype(float))) if len(values) else None
