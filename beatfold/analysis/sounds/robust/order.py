"""Whether S1 and S2 are the right way round. Without an ECG, a loud S2 can be taken for the beat."""

import numpy as np
from numpy.typing import NDArray

from beatfold.analysis.core.result import Reason, Rejection, Stage
from beatfold.analysis.sounds.robust.spans import Segmentation
from beatfold.analysis.sounds.robust.verdict import MIN_CYCLES
from beatfold.analysis.sounds.vibration import RATE_HZ
from beatfold.recording import Floats

# Systole over the root of the cycle, in seconds. The public animals and people have 0.2 to 0.48.
_LONGEST_SYSTOLE = 0.49

_SOUND_S = 0.08  # a typical S2
_NEIGHBOUR_SPREAD = 0.3  # of the cycle; a longer interval spans a beat that was left out
_LATER_SCATTER = 0.4  # of the scatter in step with its own beat; no public record has under 0.49


def judge(
    sounds: NDArray[np.floating], beats_s: Floats, timing: Segmentation, cycle_s: float
) -> Rejection | None:
    """`sounds` has a row for each axis, in the band of the heart sounds."""
    systole_s = timing.s2.onset_s - timing.s1.onset_s
    is_too_long = systole_s > max(cycle_s / 2, _LONGEST_SYSTOLE * cycle_s**0.5)
    if not (is_too_long or _follows_next_beat(sounds, beats_s, timing.s2.onset_s, cycle_s)):
        return None

    message = "S1 and S2 may be the other way round, and there is no usable ECG to tell them apart."
    return Rejection(stage=Stage.SOUNDS, reason=Reason.UNCERTAIN_TIMING, message=message)


def _follows_next_beat(sounds: NDArray[np.floating], beats_s: Floats, onset_s: float, cycle_s: float) -> bool:
    """Whether the sound is locked to the next beat. A true S2 is locked to the beat before it."""
    intervals_s = np.diff(beats_s)
    neighbours = np.abs(intervals_s / cycle_s - 1) < _NEIGHBOUR_SPREAD
    if neighbours.sum() < MIN_CYCLES:
        return False

    def scatter(starts_s: Floats) -> float:
        """The share of the power that the mean does not explain."""
        index = np.rint(starts_s[:, None] * RATE_HZ).astype(np.intp) + np.arange(round(_SOUND_S * RATE_HZ))
        cuts = sounds.take(index, axis=1, mode="clip").astype(float)
        return float(cuts.var(axis=1).sum() / ((cuts**2).mean(axis=1).sum() or 1.0))

    own_s = beats_s[:-1][neighbours] + onset_s
    delays_s = intervals_s[neighbours] - intervals_s[neighbours].mean()
    return scatter(own_s + delays_s) < _LATER_SCATTER * scatter(own_s)
