"""One recording of a simulated pig, with the truth behind it."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from beatfold.recording import Channel, ChannelKind, Floats, Recording
from beatfold.simulation.body import body_noise, posture, slow_motion
from beatfold.simulation.ecg import electrocardiogram
from beatfold.simulation.episodes import Episode, with_episode
from beatfold.simulation.force import chest_force
from beatfold.simulation.lead_faults import LeadFault, with_fault
from beatfold.simulation.physiology import Decompensation, Physiology, Pig, physiology
from beatfold.simulation.rhythm import Rhythm, sinus_rhythm
from beatfold.simulation.sounds import heart_sounds
from beatfold.simulation.strain import thermal_drift_ue, wall_strain
from beatfold.simulation.waves import Timeline, upsample

__all__ = [
    "Decompensation",
    "Episode",
    "LeadFault",
    "Physiology",
    "Pig",
    "Simulated",
    "Truth",
    "physiology",
    "simulate",
]

_ECG_RATE_HZ = {"V1": 1000.0, "V2": 498.0, "strain": 1000.0, "force": 10_000.0}
_ACCELERATION_RATE_HZ = 4000.0
_OVERSAMPLING = 4  # the body has nothing above 500 Hz, and is far quicker to make at 1 kHz
_STRAIN_RATE_HZ = 200.0

# The value of one count of each 16-bit converter.
_COUNT = {"mV": 0.001, "g": 1 / 16_384, "ue": 0.25, "N": 2e-5}


@dataclass(frozen=True)
class Truth:
    """What a perfect analysis would find. Beats are those inside the recording, at their R peaks."""

    state: Physiology
    beats_s: Floats
    ectopic: NDArray[np.bool_]
    gravity: Floats | None = None  # V1 and V2: a unit vector in the sensor's axes
    systoles_s: Floats | None = None  # strain: each contraction's start and end
    strain_amplitude_ue: float | None = None
    force_lag_ms: float | None = None

    @property
    def heart_rate_bpm(self) -> float:
        return float(60 / np.median(np.diff(self.beats_s)))

    @property
    def sdnn_ms(self) -> float:
        return float(np.nanstd(self._normal_intervals_ms, ddof=1))

    @property
    def rmssd_ms(self) -> float:
        return float(np.sqrt(np.nanmean(np.diff(self._normal_intervals_ms) ** 2)))

    @property
    def _normal_intervals_ms(self) -> Floats:
        return 1000 * np.diff(np.where(self.ectopic, np.nan, self.beats_s))


@dataclass(frozen=True)
class Simulated:
    recording: Recording
    truth: Truth


def simulate(
    pig: Pig,
    at: datetime,
    *,
    duration_s: float = 30.0,
    state: Physiology | None = None,
    rhythm: Rhythm | None = None,
    episode: Episode | None = None,
    lead_fault: LeadFault | None = None,
) -> Simulated:
    """What the pig's implant records at `at`: the same samples for the same arguments.

    `state` and `rhythm` replace the pig's own, to ask what a chosen heart would look like. An `episode`
    is an arrhythmia, pacing or death, in place of `rhythm`. A `lead_fault` spoils the ECG alone.
    """
    rng = np.random.default_rng([pig.seed, round(at.timestamp()) % 2**40])
    state = state or physiology(pig, at)
    if episode:
        state, rhythm = with_episode(state, episode, duration_s, rng)
        if rhythm.dead_from_s <= 0:
            state = replace(state, growls_per_min=0, bowel_sounds_per_min=0)
    rhythm = rhythm or sinus_rhythm(state, duration_s, rng)

    inside = (rhythm.beats_s >= 0) & (rhythm.beats_s < duration_s)
    truth = Truth(state, rhythm.beats_s[inside], rhythm.ectopic[inside])

    timeline = Timeline(_ECG_RATE_HZ[pig.implant], duration_s)
    ecg = electrocardiogram(timeline, rhythm, state, _build(pig, "ecg"), rng)
    if lead_fault:
        ecg = with_fault(ecg, timeline, lead_fault, rng.spawn(1)[0])
    channels = [_digitise("ECG", ChannelKind.ECG, "mV", timeline, ecg)]

    if pig.implant == "strain":
        timeline = Timeline(_STRAIN_RATE_HZ, duration_s)
        wall = wall_strain(timeline, rhythm, state, _build(pig, "wall"), rng)
        strain_ue = wall.strain_ue + thermal_drift_ue(timeline, rng)
        channels.append(_digitise("STRAIN", ChannelKind.STRAIN, "ue", timeline, strain_ue))
        truth = replace(truth, systoles_s=wall.systoles_s, strain_amplitude_ue=wall.amplitude_ue)

    elif pig.implant == "force":
        chest = chest_force(timeline, rhythm, state, _build(pig, "chest"), rng)
        channels.append(_digitise("FCG", ChannelKind.FORCE, "N", timeline, chest.force_n))
        channels.append(_digitise("ACC_Z", ChannelKind.ACCELERATION, "g", timeline, chest.acceleration_g))
        truth = replace(truth, force_lag_ms=chest.lag_ms)

    else:
        timeline = Timeline(_ACCELERATION_RATE_HZ / _OVERSAMPLING, duration_s)
        gravity = posture(_build(pig, "lie"), rng)
        axes = heart_sounds(timeline, rhythm, state, _build(pig, "sounds"), rng)
        axes += slow_motion(timeline, rhythm, state, gravity, rng) + body_noise(timeline, state, rng)

        sampled = Timeline(_ACCELERATION_RATE_HZ, duration_s)
        for letter, axis in zip("XYZ", axes, strict=True):
            values = upsample(axis, _OVERSAMPLING)
            channels.append(_digitise(f"ACC_{letter}", ChannelKind.ACCELERATION, "g", sampled, values))
        truth = replace(truth, gravity=gravity)

    return Simulated(Recording(tuple(channels), recorded_at=at, simulated=True), truth)


def _build(pig: Pig, part: str) -> np.random.Generator:
    """Draws that are the same in every recording of this pig."""
    return np.random.default_rng([pig.seed, *part.encode()])


def _digitise(name: str, kind: ChannelKind, unit: str, timeline: Timeline, values: Floats) -> Channel:
    counts = values / _COUNT[unit]
    np.clip(np.rint(counts, out=counts), -32_767, 32_767, out=counts)
    return Channel(name, kind, unit, timeline.rate_hz, counts.astype(np.int16), scale=_COUNT[unit])
