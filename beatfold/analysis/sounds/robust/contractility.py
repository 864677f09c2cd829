"""An index of contractility from S1 alone.

A faster rise of pressure shuts the valves harder, which shows most in the highest band, and moves the wall
more abruptly, which shows in the lowest. The bands between ring with the tissue, and add little.
"""

import numpy as np

from beatfold.analysis.sounds.robust.bands import STEPS, Bands
from beatfold.dsp.arrays import Singles
from beatfold.dsp.epochs import Span

# For 2.5-10, 10-20, 20-40, 40-80 and 80-170 Hz. Chosen on the pigs and dogs sets, against dP/dt max.
BAND_GAINS = np.array([0.3, 0.0, 0.0, 0.35, 1.0])

# From the onset of S1. It is fixed, because the end of S1 moves with the noise and would move the index.
_WINDOW = Span(-0.02, 0.14)
_CYCLE_SHARE = 0.38  # in a fast heart the window ends here, before S2 at 0.4 to 0.7 of the cycle

# The part of the index that noise could not have made must be this share of it. Chosen on pigs-noisy.
_LEAST_CLEAR_SHARE = 0.8


def s1_contractility(bands: Bands, s1_onset_s: float, cycle_s: float) -> float | None:
    """`sqrt(sum(gain**2 * power))` over the bands of S1, less their noise. None in too much noise."""
    end_s = min(_WINDOW.end_s, _CYCLE_SHARE * cycle_s)
    steps = STEPS.part(Span(s1_onset_s + _WINDOW.onset_s, s1_onset_s + end_s))

    def index(sound_power: Singles, noise_margin: float) -> float:
        # Movement fills the lowest band, but the wall's motion keeps its phase, so the mean alone is used.
        motion_power = bands.coherent[:1] - noise_margin * bands.floor[:1] / bands.count
        power = np.vstack([motion_power, sound_power[1:]])[:, steps]

        # The sum is over a fixed length, so that a shorter window does not raise the mean.
        mean_power = power.sum(axis=1, dtype=float) / (STEPS.rate_hz * _WINDOW.duration_s)
        return float(np.sqrt(BAND_GAINS**2 @ np.maximum(mean_power, 0)))

    estimate, lower_bound = index(bands.heart_power, 1), index(bands.clear_power, 2)
    return estimate if lower_bound > _LEAST_CLEAR_SHARE * estimate else None
