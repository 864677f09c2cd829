"""The network's inputs: curves over the cycle that are invariant to gain, polarity and rotation."""

from dataclasses import dataclass

import numpy as np

from beatfold.analysis.sounds.robust.bands import BAND_COUNT, STEPS, Bands
from beatfold.dsp.arrays import Singles
from beatfold.dsp.epochs import Span

CURVE_COUNT = 3 * BAND_COUNT + 5
INPUT_COUNT = CURVE_COUNT + 6

_EARLY_SYSTOLE = Span(0.04, 0.16)  # the wall moves inward then, which gives the motion a direction


@dataclass(frozen=True)
class Context:
    """What is known without the vibration. It may choose between peaks, but cannot place one."""

    cycle_s: float
    systole_share: float  # the species' systole at a given heart rate, as a share of a pig's
    is_pcg: bool


def curves(bands: Bands) -> Singles:
    """As [step, curve]. The divisors only bring each to about 1."""
    noise = bands.floor / bands.count
    snr = np.log1p(bands.coherent / noise) / 5
    excess_scatter = np.arcsinh((bands.scatter / bands.floor - 1) * np.sqrt(bands.count) / 3) / 3

    power = bands.heart_power
    sound = power[2:].sum(axis=0, keepdims=True)
    envelopes = np.sqrt(np.vstack([power, sound]))
    envelopes /= envelopes.max(axis=1, keepdims=True) + 1e-30

    # An analytic signal's imaginary part lags by a quarter period, as velocity does behind acceleration.
    motion = np.array([bands.mean[0].imag, bands.mean[0].real, bands.mean[1].imag, bands.mean[1].real])
    inward = motion[0, :, STEPS.part(_EARLY_SYSTOLE)].mean(axis=1)
    inward /= np.linalg.norm(inward) + 1e-30
    sizes = np.sqrt(bands.coherent[:2].max(axis=1) + 10 * noise[:2, 0]).repeat(2)
    along = inward @ motion / sizes[:, None]

    return np.vstack([snr, excess_scatter, envelopes, along]).T.astype(np.float32)


def inputs(curves: Singles, context: Context) -> Singles:
    """The curves, with each step's place in the cycle and the context beside them."""
    times_s = STEPS.times_s
    cycle_s = float(np.clip(context.cycle_s, 0.2, 2.0))
    # Systole grows with the root of the cycle (Bazett); the factor is typical of the pigs set.
    usual_s2_s = 0.37 * context.systole_share * np.sqrt(cycle_s)

    columns = np.empty((STEPS.count, INPUT_COUNT), np.float32)
    columns[:, :CURVE_COUNT] = curves
    places = np.tanh(np.array([times_s, times_s - usual_s2_s, times_s - cycle_s]) / 0.12)
    columns[:, CURVE_COUNT:-3] = places.T
    columns[:, -3:] = np.log(cycle_s / 0.7), context.systole_share - 1, context.is_pcg
    return columns
