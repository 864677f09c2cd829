"""The cycles as analytic signals in five bands, weighted so that a burst of noise spoils only its samples."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft, signal

from beatfold.analysis.sounds.vibration import RATE_HZ
from beatfold.dsp import epochs as cycles
from beatfold.dsp.arrays import Complexes, Mask, Singles
from beatfold.dsp.epochs import Frame
from beatfold.recording import Floats

# From 256 ms before the beat to 768 ms after it, whatever the heart rate: S2 is inside even at 30 bpm.
FRAME = Frame(RATE_HZ, lead=128, count=512)

# Each band is an analytic signal, so a quarter of the samples holds all of its envelope.
_DECIMATION = 4
STEPS = Frame(RATE_HZ / _DECIMATION, FRAME.lead // _DECIMATION, FRAME.count // _DECIMATION)

# The first band is the heart's motion. The gastric sounds are in the third, the valves' clicks in the last.
EDGES_HZ = (2.5, 10.0, 20.0, 40.0, 80.0, 170.0)
BAND_COUNT = len(EDGES_HZ) - 1

_TAPER_SHARE = 0.1  # of the frame, so that its two ends do not meet in a step
_BLOCK_STEPS = 8  # 64 ms: about the shortest bowel sound
_OUTLIER_POWER = 2.0  # times the other cycles' median power at that moment; breathing alone stays below this
_QUIET_SHARE = 0.3  # the noise floor is this quantile of the scatter: the sounds fill under 70% of a cycle
_CHANCE_SCATTER = 3.0  # standard errors by which noise alone may exceed its floor: the three-sigma rule
_DYNAMIC_RANGE = 1e-6  # in power; a signal without noise is treated as if it had this much


@dataclass(frozen=True)
class Bands:
    """The cycles and their weighted means. Powers are summed over the axes, so no rotation changes them."""

    cycles: Complexes  # [band, cycle, axis, step]
    powers: Singles  # [band, cycle, step]
    weights: Singles  # [band, cycle, step], from 0 to 1
    mean: Complexes  # [band, axis, step]
    coherent: Singles  # [band, step]: the power of the mean
    scatter: Singles  # [band, step]: the power of a cycle about the mean
    floor: Singles  # [band, 1]: the scatter where the heart is quiet
    count: float  # the effective number of cycles, (sum of weights)**2 / sum of squared weights

    @cached_property
    def heart_power(self) -> Singles:
        """As [band, step]: all the power that comes with the beat, in phase or not."""
        return np.asarray(np.maximum(self.coherent + self.scatter - self.floor * (1 + 1 / self.count), 0))

    @cached_property
    def clear_power(self) -> Singles:
        """The part of `heart_power` that is significantly above the noise."""
        in_phase = np.maximum(self.coherent - self.floor / self.count, 0)
        chance = 1 + _CHANCE_SCATTER / self.count**0.5
        return np.asarray(in_phase + np.maximum(self.scatter - chance * self.floor, 0))


def split(axes: Singles, present: Mask, beats_s: Floats) -> Bands:
    """`present` is false in the gaps. What a cycle lacks, there or past an end, has no weight."""
    starts = cycles.first_samples(beats_s, FRAME)
    frames = cycles.cut(axes, starts, FRAME.count)
    there = cycles.cut(present, starts, _DECIMATION * STEPS.count)[:, ::_DECIMATION]

    analytic = _analytic(frames)
    powers = _power(analytic)
    weights = _weights(powers, there)

    total = np.maximum(weights.sum(axis=1), np.float32(1e-6))
    mean = (analytic * weights[:, :, None]).sum(axis=1) / total[:, None]
    coherent = _power(mean)

    count = max(float(np.mean(total**2 / np.maximum((weights**2).sum(axis=1), 1e-12))), 2.0)
    scatter = np.maximum((weights * powers).sum(axis=1) / total - coherent, 0) * (count / (count - 1))
    least = _DYNAMIC_RANGE * float((coherent + scatter).max()) + 1e-30
    quiet = np.sort(scatter[:, _BLOCK_STEPS:-_BLOCK_STEPS])
    floor = np.maximum(quiet[:, [int(_QUIET_SHARE * quiet.shape[1])]], least)
    return Bands(analytic, powers, weights, mean, coherent, scatter, floor, count)


def _analytic(frames: Singles) -> Complexes:
    spectra = fft.rfft(frames * _taper())
    folded = np.zeros((BAND_COUNT, *frames.shape[:2], STEPS.count), np.complex64)
    for band, gains in enumerate(_gains()):
        # Taking every fourth sample of an analytic signal folds its spectrum in just this way.
        for first in (0, STEPS.count):
            bins = slice(first, first + STEPS.count)
            if gains[bins].any():
                folded[band] += spectra[..., bins] * gains[bins]
    return np.asarray(fft.ifft(folded, overwrite_x=True))


def _power(analytic: Complexes) -> Singles:
    parts = analytic.view(np.float32)
    squares = np.einsum("...as,...as->...s", parts, parts)
    return np.asarray(squares[..., ::2] + squares[..., 1::2])


def _weights(powers: Singles, there: Mask) -> Singles:
    """`min(1, limit / power)**2` for each block, where the limit is `_OUTLIER_POWER` times the median."""
    pool, spread = _blocks()
    local = powers @ pool
    whole = there.astype(np.float32) @ pool > 0.99

    ranked = np.sort(np.where(whole, local, np.inf), axis=1)
    typical = np.take_along_axis(ranked, (whole.sum(axis=0) // 2)[None, None], axis=1)
    allowed = _OUTLIER_POWER * np.where(np.isfinite(typical), typical, 0) + np.float32(1e-30)
    return np.asarray((allowed / np.maximum(local, allowed)) ** 2 @ spread * there)


@cache
def _taper() -> Singles:
    return np.asarray(signal.windows.tukey(FRAME.count, _TAPER_SHARE), np.float32)


@cache
def _gains() -> Singles:
    """Neighbours cross over within an octave, gently enough that S1 does not ring on into S2."""
    octaves = np.log2(np.maximum(fft.rfftfreq(FRAME.count, 1 / RATE_HZ), 1e-3) / np.array(EDGES_HZ)[:, None])
    above = (1 + np.sin(np.pi * np.clip(octaves, -0.5, 0.5))) / 2
    return np.asarray((above[:-1] - above[1:]) * 2 / _DECIMATION, np.float32)


@cache
def _blocks() -> tuple[Singles, Singles]:
    """Matrices that pool steps into overlapping blocks, and spread blocks back over the steps."""
    centres = np.arange(0, STEPS.count + 1, _BLOCK_STEPS)
    spread = np.maximum(1 - np.abs(np.arange(STEPS.count) - centres[:, None]) / _BLOCK_STEPS, 0)
    return np.asarray(spread.T / spread.sum(axis=1), np.float32), spread.astype(np.float32)
