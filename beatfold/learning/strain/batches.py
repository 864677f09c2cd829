"""Training examples: windows cut at random from traces, and bent so that none is learned by heart."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from beatfold.analysis.strain import layers
from beatfold.analysis.strain.stream import RATE_HZ, GainControl
from beatfold.learning.strain.traces import StrainTrace, heartless_trace, simulated_trace
from beatfold.recording import Floats
from beatfold.simulation.waves import Timeline, band_noise

# The paper's batch: 15 sequences of 15 s.
BATCH_SIZE = 15
_TIMELINE = Timeline(RATE_HZ, round(15 * RATE_HZ / layers.STEP) * layers.STEP / RATE_HZ)

_REAL_SHARE = 0.3
_MADE_UP_TRACES = 2000
_HEARTLESS_SHARE = 0.17
_SOURCE_S = 26.0

# Training draws its simulated walls from above this seed, and benchmarks from below it.
_FIRST_SEED = 1_000_000


def draw_batch(real: Sequence[StrainTrace], rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Inputs, each step's share of systole, and whether each step counts."""
    examples = [_example(_draw_trace(real, rng), rng) for _ in range(BATCH_SIZE)]
    inputs, targets, counts = (np.array(part) for part in zip(*examples, strict=True))
    return inputs, targets, counts


def _draw_trace(real: Sequence[StrainTrace], rng: np.random.Generator) -> StrainTrace:
    if real and rng.random() < _REAL_SHARE:
        return real[int(rng.integers(len(real)))]
    return _made_up_trace(_FIRST_SEED + int(rng.integers(_MADE_UP_TRACES)))


@cache
def _made_up_trace(seed: int) -> StrainTrace:
    rng = np.random.default_rng(seed)
    if rng.random() < _HEARTLESS_SHARE:
        return heartless_trace(seed, _SOURCE_S)

    trace = simulated_trace(seed, _SOURCE_S, irregular=rng.random() < 0.55)
    return _as_plain_dips(trace, rng) if rng.random() < 0.35 else trace


def _as_plain_dips(trace: StrainTrace, rng: np.random.Generator) -> StrainTrace:
    """The same rhythm as dips that are square, round or skewed, with rest between them."""
    time_s = np.arange(len(trace.strain)) / RATE_HZ
    length, skew, roundness = rng.uniform(1.0, 1.6), rng.uniform(0.6, 1.6), np.exp(rng.uniform(-1.3, 0.9))
    spread = rng.uniform(0, 0.25)

    dips = np.zeros(len(time_s))
    for start_s, end_s in trace.systoles_s:
        phase = (time_s - start_s) / (length * (end_s - start_s))
        within = (phase > 0) & (phase < 1)
        dip = rng.lognormal(0, spread) * np.sin(np.pi * phase[within] ** skew) ** roundness
        dips[within] = np.maximum(dips[within], dip)
    return StrainTrace(-np.convolve(dips, np.hanning(rng.integers(5, 16)), "same"), trace.systoles_s)


def _example(trace: StrainTrace, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    pace = rng.uniform(0.8, 1.15) * np.exp(rng.choice([0, 0.15]) * band_noise(_TIMELINE, rng, 0.2, 1))
    source_s = np.cumsum(pace) / RATE_HZ
    source_s += rng.uniform(0, max(trace.duration_s - source_s[-1], 0))

    strain = np.interp(source_s, np.arange(len(trace.strain)) / RATE_HZ, trace.strain)
    strain /= strain.std() or 1
    systole = trace.mask(source_s)

    if rng.random() < 0.15 and len(trace.systoles_s) > 8:  # the heart stops for a few beats
        first = rng.integers(len(trace.systoles_s) - 5)
        stop, restart = np.searchsorted(
            source_s, trace.systoles_s[[first, first + rng.integers(1, 5)], 0] - 0.03
        )
        if stop < restart < len(strain):
            strain[stop:restart] = np.linspace(strain[stop], strain[restart], restart - stop)
            systole[stop:restart] = 0

    strain += rng.choice([0.003, 0.03, 0.15]) * band_noise(_TIMELINE, rng, 0.5, rng.uniform(20, 200))
    breathing = np.sin(2 * np.pi * rng.uniform(0.1, 0.45) * _TIMELINE.time_s + rng.uniform(0, 2 * np.pi))
    strain += rng.choice([0, 0.5, 1.2]) * breathing + rng.normal(0, 0.1) * _TIMELINE.time_s

    targets = np.roll(systole.reshape(-1, layers.STEP).mean(axis=1), layers.LAG_STEPS)
    counts = (source_s[layers.STEP - 1 :: layers.STEP] < trace.duration_s - 0.3).astype(np.float64)
    counts[: layers.LAG_STEPS] = 0
    return GainControl().feed(strain - strain[0]), targets, counts
