"""Principal and canonical components: linear ways to split the axes into sources."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beatfold.recording import Floats

# A direction with less than this share of the largest variance is rounding error: a dead or repeated axis.
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Separation:
    """`sources = unmixing @ axes` and `axes = mixing @ sources`, with sources of unit variance."""

    unmixing: Floats
    mixing: Floats

    def rotated(self, matrix: Floats) -> "Separation":
        """The separation whose sources are `matrix @ sources`."""
        return Separation(matrix @ self.unmixing, self.mixing @ np.linalg.pinv(matrix))

    def keep(self, components: Sequence[int], axes: Floats) -> Floats:
        """The axes as they would be with only these sources, counted from 1.

        With fewer sources than a number asks for, as from a microphone, the last one stands in.
        """
        kept = sorted({min(number, len(self.unmixing)) - 1 for number in components})
        return np.asarray(self.mixing[:, kept] @ self.unmixing[kept] @ axes)


def pca(axes: Floats) -> Separation:
    """Uncorrelated sources, the strongest first. `axes` has a row for each axis, and is not all flat."""
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(axes, bias=True)))
    order = np.flatnonzero(variances > _RANK_TOLERANCE * variances[-1])[::-1]
    spreads, directions = np.sqrt(variances[order]), directions[:, order]
    return Separation((directions / spreads).T, directions * spreads)


def cca(axes: Floats) -> Separation:
    """Sources that correlate best with the axes one sample earlier, the most predictable first."""
    present, past = axes[:, 1:], axes[:, :-1]
    whitening = pca(present)
    cross = _sources(whitening, present) @ _sources(pca(past), past).T
    canonical, _, _ = np.linalg.svd(cross)
    return whitening.rotated(canonical.T)


def _sources(separation: Separation, axes: Floats) -> Floats:
    return np.asarray(separation.unmixing @ (axes - axes.mean(axis=1, keepdims=True)))
