"""What the body does to a vibration on its way from the heart to a distant sensor."""

import numpy as np
from scipy import signal

from beatfold.recording import Floats


def through_body(axes: Floats, rate_hz: float, rng: np.random.Generator) -> Floats:
    """A random damped resonance at 6 to 16 Hz, as the chest set shows, beside a weak direct path.

    The filter is causal, so a sound starts when it did and rings on afterwards.
    """
    resonance = signal.iirpeak(rng.uniform(6, 16), rng.uniform(0.8, 3), fs=rate_hz)
    return np.asarray(signal.lfilter(*resonance, axes) + rng.uniform(0, 0.15) * axes)
