"""A force sensor and an accelerometer on one board, strapped to the chest (Andreozzi et al. 2020)."""

from dataclasses import dataclass

import numpy as np

from beatfold.recording import Floats
from beatfold.simulation.physiology import Physiology
from beatfold.simulation.rhythm import Rhythm
from beatfold.simulation.waves import Timeline, band_noise, bell


@dataclass(frozen=True)
class ChestForce:
    force_n: Floats
    acceleration_g: Floats
    lag_ms: float  # of the acceleration behind the force


def chest_force(
    timeline: Timeline,
    rhythm: Rhythm,
    state: Physiology,
    build: np.random.Generator,
    rng: np.random.Generator,
) -> ChestForce:
    """The force has a dip for each emptying, and a ripple. The accelerometer feels the ripple, later."""
    lag_s = build.uniform(0.005, 0.028)
    ripple_hz = build.uniform(13, 17)
    sound_hz = build.uniform(40, 55)
    systole_s = state.systole_ms / 1000

    def ripple(since_s: Floats) -> Floats:
        opening = bell(since_s, 0.06, 0.04) * np.cos(2 * np.pi * ripple_hz * (since_s - 0.06))
        closing = bell(since_s, systole_s, 0.035) * np.cos(2 * np.pi * ripple_hz * (since_s - systole_s))
        sounds = bell(since_s, 0.04, 0.018) + 0.6 * bell(since_s, systole_s + 0.03, 0.014)
        return opening + 0.5 * closing + sounds * np.sin(2 * np.pi * sound_hz * since_s)

    force_n, acceleration_g = np.zeros((2, timeline.count))
    for beat_s, strength in zip(rhythm.beats_s, rhythm.strength, strict=True):
        start_s = beat_s + state.s1_onset_ms / 1000 + rng.normal(0, 0.002)
        near = timeline.span(start_s - 0.3, start_s + 2.5 * systole_s)
        since_s = timeline.time_s[near] - start_s
        emptying = bell(since_s, systole_s * rng.normal(0.7, 0.01), 0.3 * systole_s)
        force_n[near] += strength * (0.012 * ripple(since_s) - 0.08 * emptying)
        acceleration_g[near] += strength * 0.01 * ripple(since_s - lag_s)

    force_n += 0.03 * rhythm.breath(timeline.time_s)
    force_n += 0.004 * band_noise(timeline, rng, 0.2, 3) + 0.002 * band_noise(timeline, rng, 3, 60)
    acceleration_g += 0.002 * band_noise(timeline, rng, 1, 80)
    return ChestForce(force_n, acceleration_g, 1000 * lag_s)
