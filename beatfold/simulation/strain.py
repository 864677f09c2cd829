"""The strain of the ventricle's wall, as a fibre Bragg grating sewn to it would read, in microstrain."""

from dataclasses import dataclass

import numpy as np

from beatfold.recording import Floats
from beatfold.simulation.physiology import Physiology
from beatfold.simulation.rhythm import Rhythm
from beatfold.simulation.waves import Timeline, band_noise, bell, ramp


@dataclass(frozen=True)
class WallStrain:
    strain_ue: Floats
    systoles_s: Floats  # one row a contraction: its start and its end
    amplitude_ue: float  # the shortening of a beat of strength 1, before breathing and noise


def wall_strain(
    timeline: Timeline,
    rhythm: Rhythm,
    state: Physiology,
    build: np.random.Generator,
    rng: np.random.Generator,
) -> WallStrain:
    """Shortening in systole and refilling after it. Each wall has a shape of its own."""
    amplitude_ue = build.uniform(300, 1500) * np.exp(-0.38 * state.severity)
    shortening_share = build.uniform(0.45, 1.0)
    refilling_share = build.uniform(0.3, 0.9)
    slow_filling = build.uniform(0, 0.35)
    atrial_kick, early_stretch, late_shortening, rebound = build.uniform(0, (0.22, 0.15, 0.2, 0.2))

    intervals_s = np.diff(rhythm.beats_s, prepend=rhythm.beats_s[:1] - 60 / state.heart_rate_bpm)
    lengths_s = state.systole_ms / 1000 * np.clip(intervals_s * state.heart_rate_bpm / 60, 0.5, 1.3) ** 0.3
    starts_s = rhythm.beats_s + state.s1_onset_ms / 1000

    wall = np.zeros(timeline.count)
    for start_s, length_s, strength in zip(starts_s, lengths_s, rhythm.strength, strict=True):
        near = timeline.span(start_s - length_s, start_s + 4 * length_s)
        phase = (timeline.time_s[near] - start_s) / length_s
        refilled = (1 - slow_filling) * ramp(phase, 1, refilling_share) + slow_filling * ramp(phase, 1, 1.6)
        wall[near] += strength * (
            refilled
            - ramp(phase, 0, shortening_share)
            + atrial_kick * bell(phase, -0.25, 0.1)
            + early_stretch * bell(phase, 0.02, 0.05)
            - late_shortening * bell(phase, 1.05, 0.08)
            + rebound * bell(phase, 1 + refilling_share, 0.12)
        )

    breath = rhythm.breath(timeline.time_s)
    wall = wall * (1 + rng.uniform(0, 0.12) * breath) + rng.uniform(0, 0.25) * breath
    wall += rng.uniform(0.005, 0.04) * band_noise(timeline, rng, 0.5, 60)
    wall += rng.uniform(0, 0.15) * band_noise(timeline, rng, 0.05, 0.4)

    systoles_s = np.column_stack([starts_s, starts_s + lengths_s])[rhythm.strength > 0]
    return WallStrain(amplitude_ue * wall, systoles_s, float(amplitude_ue))


def thermal_drift_ue(timeline: Timeline, rng: np.random.Generator) -> Floats:
    """The false strain of a temperature that moves by tenths of a degree, at about 8 microstrain a degree."""
    return np.asarray(
        rng.uniform(-20, 20)
        + 4 * np.sin(2 * np.pi * timeline.time_s / rng.uniform(40, 200) + rng.uniform(0, 7))
    )
