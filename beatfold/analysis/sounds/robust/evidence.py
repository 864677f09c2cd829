"""Nonparametric tests for a sound in a segment of the cycle. They assume no noise model and learn nothing."""

import numpy as np

from beatfold.analysis.sounds.robust.bands import STEPS, Bands
from beatfold.dsp.epochs import Span

# The first band is left out: the heart's motion, or a T wave that leaks in, is no sound.
SOUND_BANDS = slice(1, None)


def coherence(bands: Bands, span: Span) -> float:
    """A z score for the cycles sharing a waveform: the largest over each band and all bands together.

    Without a heart, a cycle is as likely as its negative. The sum of the products of all pairs of cycles
    then has mean 0, and a variance that follows from those products, whatever the colour of the noise.
    No cycle is shifted first, because shifting makes noise agree.
    """
    steps = STEPS.part(span)
    weighted = bands.cycles[SOUND_BANDS, :, :, steps] * bands.weights[SOUND_BANDS, :, None, steps]
    rows = weighted.reshape(*weighted.shape[:2], -1).view(np.float32)
    rows /= np.sqrt(bands.floor[SOUND_BANDS, None])

    products = (rows @ rows.swapaxes(1, 2)).astype(np.float64)
    products *= 1 - np.eye(products.shape[1])
    products = np.concatenate([products, products.sum(axis=0, keepdims=True)])
    deviations = np.sqrt(2 * np.einsum("bij,bij->b", products, products))
    return float(np.max(products.sum(axis=(1, 2)) / np.maximum(deviations, 1e-30)))


def power_rise(bands: Bands, span: Span, quiet: Span) -> float:
    """A z score for each cycle being louder in `span` than in `quiet`: a paired sign-flip test.

    This detects a sound whose phase changes from beat to beat, which `coherence` does not.
    """
    parts = STEPS.part(span), STEPS.part(quiet)
    if any(part.stop <= part.start for part in parts):
        return 0.0

    least = 1e-3 * bands.floor[SOUND_BANDS]
    loud, soft = (bands.powers[SOUND_BANDS, :, part].mean(axis=-1) + least for part in parts)
    there = np.all([bands.weights[0, :, part].min(axis=-1) > 0 for part in parts], axis=0)
    rises = there * (loud - soft) / (loud + soft)
    return float(np.max(rises.sum(axis=1) / np.maximum(np.sqrt(np.sum(rises**2, axis=1)), 1e-30)))
