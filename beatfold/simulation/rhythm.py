"""When the simulated heart beats, and how hard."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beatfold.recording import Floats
from beatfold.simulation.physiology import Physiology


@dataclass(frozen=True)
class Rhythm:
    """Every beat that reaches into a recording, so the first ones lie before its start."""

    beats_s: Floats
    ectopic: NDArray[np.bool_]
    strength: Floats  # of the contraction: about 1, and 0 for a beat that is electrical alone
    breathing_hz: float
    breathing_phase: float
    systole_shares: Floats | None = None  # of the usual systole, for each beat
    lone_p_waves_s: Floats = field(default_factory=lambda: np.empty(0))  # that no beat follows
    spikes_s: Floats = field(default_factory=lambda: np.empty(0))  # of a pacemaker
    atrial_fibrillation_s: tuple[float, float] | None = None
    ventricular_fibrillation_s: tuple[float, float] | None = None
    dead_from_s: float = math.inf

    @property
    def hastes(self) -> Floats:
        """Each beat's systole, as a share of the usual one."""
        return np.ones(len(self.beats_s)) if self.systole_shares is None else self.systole_shares

    def only(self, kept: NDArray[np.bool_]) -> Self:
        return replace(
            self, beats_s=self.beats_s[kept], ectopic=self.ectopic[kept], strength=self.strength[kept]
        )

    def alive(self, time_s: Floats) -> Floats:
        """1, and 0 from a second after death."""
        return np.clip(self.dead_from_s + 1 - time_s, 0, 1)

    def breath(self, time_s: Floats) -> Floats:
        """From -1, breathed out, to 1."""
        return self.alive(time_s) * np.sin(2 * np.pi * self.breathing_hz * time_s + self.breathing_phase)


def sinus_rhythm(state: Physiology, duration_s: float, rng: np.random.Generator) -> Rhythm:
    """Beats that follow the breath and a slow drift. An ectopic one comes early and leaves a full pause."""
    cycle_s = 60 / state.heart_rate_bpm
    breathing_hz = state.breathing_rate_per_min / 60
    phase = rng.uniform(0, 2 * math.pi)

    beats = [-cycle_s * rng.uniform(1, 2)]
    drift = rng.standard_normal()
    while beats[-1] < duration_s + cycle_s:
        drift = 0.8 * drift + 0.6 * rng.standard_normal()
        breath = math.sin(2 * math.pi * breathing_hz * beats[-1] + phase)
        beats.append(
            beats[-1] + max(cycle_s + state.interval_sd_ms / 1000 * (0.7 * drift - breath), cycle_s / 2)
        )

    beats_s = np.array(beats)
    ectopic = rng.random(len(beats_s)) < state.ectopic_share
    ectopic[1:] &= ~ectopic[:-1]
    beats_s[ectopic] -= cycle_s * rng.uniform(0.25, 0.38, ectopic.sum())

    strength = 1 + 0.05 * rng.standard_normal(len(beats_s))
    strength[ectopic] *= 0.55
    strength[1:][ectopic[:-1]] *= 1.2
    return Rhythm(beats_s, ectopic, strength, breathing_hz, phase)


def irregular_rhythm(state: Physiology, duration_s: float, rng: np.random.Generator) -> Rhythm:
    """Intervals with no memory and some pauses, as in fibrillation. A short filling gives a weak beat."""
    cycle_s = 60 / state.heart_rate_bpm
    count = math.ceil(2 * duration_s / cycle_s) + 8

    intervals_s = cycle_s * np.exp(rng.uniform(0.2, 0.35) * rng.standard_normal(count))
    intervals_s[rng.random(count) < 0.03] *= 2
    intervals_s = np.maximum(intervals_s, max(0.55 * cycle_s, 1.15 * state.systole_ms / 1000))

    beats_s = np.cumsum(intervals_s) - intervals_s[0] - cycle_s * rng.uniform(1, 2)
    strength = np.clip((intervals_s / cycle_s) ** 0.8, 0.4, 1.3) * (1 + 0.06 * rng.standard_normal(count))
    reached = beats_s < duration_s + cycle_s
    return Rhythm(
        beats_s[reached],
        np.zeros(reached.sum(), bool),
        strength[reached],
        state.breathing_rate_per_min / 60,
        rng.uniform(0, 2 * math.pi),
    )
