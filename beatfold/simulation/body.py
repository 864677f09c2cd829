"""All that an accelerometer on the stomach wall feels beside the heart, in g."""

import numpy as np

from beatfold.recording import Floats
from beatfold.simulation.physiology import Physiology
from beatfold.simulation.rhythm import Rhythm
from beatfold.simulation.waves import Timeline, band_noise, burst, direction, wake_up

# The peak of S1 on an average axis, as a share of its extent in space.
_AXIS_PEAK_SHARE = 0.255
_SENSOR_NOISE_G = 0.0001
_SLOW_RATE_HZ = 100.0


def posture(build: np.random.Generator, rng: np.random.Generator) -> Floats:
    """Gravity as the implant feels it: the animal's usual lie, and how it lies just now."""
    gravity = direction(build) + 0.35 * rng.standard_normal(3)
    return gravity / np.linalg.norm(gravity)


def slow_motion(
    timeline: Timeline, rhythm: Rhythm, state: Physiology, gravity: Floats, rng: np.random.Generator
) -> Floats:
    """Gravity, the tilt of each breath and gastric wave, the body's movement and the waking sensor."""
    coarse = Timeline(_SLOW_RATE_HZ, timeline.duration_s + 2 / _SLOW_RATE_HZ)
    gastric = np.sin(2 * np.pi * rng.uniform(2.7, 3.6) / 60 * coarse.time_s + rng.uniform(0, 2 * np.pi))
    motion = (
        np.outer(0.012 * direction(rng), rhythm.breath(coarse.time_s))
        + np.outer(0.015 * direction(rng), gastric)
        + np.outer(0.3 * direction(rng), wake_up(coarse, rng))
        + rhythm.alive(coarse.time_s)
        * state.activity_g
        / np.sqrt(3)
        * np.array([band_noise(coarse, rng, 1, 4, order=4) for _ in range(3)])
    )
    return np.array([np.interp(timeline.time_s, coarse.time_s, axis) for axis in motion + gravity[:, None]])


def body_noise(timeline: Timeline, state: Physiology, rng: np.random.Generator) -> Floats:
    """A steady rumble in the band of the heart sounds, with growls and bowel sounds on top."""
    floor_g = _AXIS_PEAK_SHARE * state.s1_peak_to_peak * 10 ** (-state.s1_snr_db / 20)
    noise = floor_g * np.array(
        [band_noise(timeline, rng, 8, 55, unit_band_hz=(20, 40), order=1) for _ in range(3)]
    )
    noise += _SENSOR_NOISE_G * rng.standard_normal(noise.shape, np.float32)

    for start_s in timeline.events(state.growls_per_min, rng):
        _add_call(noise, timeline, start_s, rng, rng.uniform(0.3, 1.6), rng.uniform(24, 70), 0.02)
    for start_s in timeline.events(state.bowel_sounds_per_min, rng):
        _add_call(noise, timeline, start_s, rng, rng.uniform(0.02, 0.15), rng.uniform(60, 140), 0.008)
    return noise


def _add_call(
    noise: Floats,
    timeline: Timeline,
    start_s: float,
    rng: np.random.Generator,
    length_s: float,
    pitch_hz: float,
    typical_g: float,
) -> None:
    """A rough, gliding note and its overtones."""
    during = timeline.span(start_s, start_s + length_s)
    progress = (timeline.time_s[during] - start_s) / length_s
    roughness = np.interp(progress, np.linspace(0, 1, 20), rng.normal(0, 0.08, 20))
    frequency_hz = pitch_hz * (1 + rng.uniform(-0.25, 0.25) * progress + roughness)
    phase = 2 * np.pi * np.cumsum(frequency_hz) / timeline.rate_hz

    envelope = typical_g * rng.lognormal(0, 0.6) * burst(progress, rise=0.3)
    for harmonic in (1, 2, 3):
        noise[:, during] += np.outer(direction(rng) / harmonic, envelope * np.sin(harmonic * phase))
