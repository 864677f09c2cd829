"""The heart sounds that reach an accelerometer on the stomach wall, in g."""

from dataclasses import dataclass

import numpy as np

from beatfold.recording import Floats
from beatfold.simulation.physiology import Physiology
from beatfold.simulation.rhythm import Rhythm
from beatfold.simulation.waves import Timeline, burst, direction

_S3_AFTER_S2_S = 0.02  # from the end of S2
_S3_DURATION_S = 0.08


@dataclass(frozen=True)
class _Tone:
    """One mode of a sound. It starts with the sound and lasts for a share of it."""

    vector: Floats
    frequency_hz: float
    phase: float
    share: float


def heart_sounds(
    timeline: Timeline,
    rhythm: Rhythm,
    state: Physiology,
    build: np.random.Generator,
    rng: np.random.Generator,
) -> Floats:
    """Three rows, one an axis. S1 and S2 each wander against the R wave, and swell with the breath."""
    # A small, fast heart rings higher, so that a sound always holds a few periods.
    pitch = max(1.0, 100 / state.s1_duration_ms)
    s1 = _waveform(build, timeline.rate_hz, state.s1_duration_ms / 1000, pitch * build.uniform(25, 31))
    s2 = _waveform(build, timeline.rate_hz, state.s2_duration_ms / 1000, pitch * build.uniform(28, 35))
    s3 = _waveform(build, timeline.rate_hz, _S3_DURATION_S / pitch, pitch * build.uniform(22, 27))

    signal = np.zeros((3, timeline.count))
    breaths = rhythm.breath(rhythm.beats_s)
    for beat_s, strength, ectopic, breath, haste in zip(
        rhythm.beats_s, rhythm.strength, rhythm.ectopic, breaths, rhythm.hastes, strict=True
    ):
        s1_s = beat_s + state.s1_onset_ms / 1000 + rng.normal(0, 0.002) / pitch + 0.025 * ectopic
        s2_s = s1_s + haste * state.systole_ms / 1000 * (
            1 + 0.01 * breath + rng.normal(0, 0.01) - 0.2 * ectopic
        )
        s3_s = s2_s + (state.s2_duration_ms / 1000 + _S3_AFTER_S2_S / pitch)

        swell = strength * (1 + 0.1 * breath)
        for waveform, onset_s, extent in (
            (s1, s1_s, state.s1_peak_to_peak),
            (s2, s2_s, state.s2_peak_to_peak),
            (s3, s3_s, state.s3_peak_to_peak),
        ):
            _add(signal, round(onset_s * timeline.rate_hz), swell * extent * waveform)
    return signal


def _waveform(build: np.random.Generator, rate_hz: float, duration_s: float, pitch_hz: float) -> Floats:
    """Two low modes in different directions and a brief click, with a largest extent of 1."""
    tones = [
        _Tone(weight * direction(build), multiple * pitch_hz, build.uniform(0, 2 * np.pi), share)
        for weight, multiple, share in (
            (1.0, 1.0, 1.0),
            (build.uniform(0.4, 0.7), build.uniform(1.12, 1.28), 0.8),
            (build.uniform(0.05, 0.25), build.uniform(2.0, 3.2), 0.3),
        )
    ]

    def path(time_s: Floats) -> Floats:
        modes = [
            burst(time_s / (tone.share * duration_s))
            * np.sin(2 * np.pi * tone.frequency_hz * time_s + tone.phase)
            for tone in tones
        ]
        return np.asarray(np.array([tone.vector for tone in tones]).T @ np.array(modes))

    points = path(np.linspace(0, duration_s, 120)).T
    extent = float(np.linalg.norm(points[:, None] - points[None], axis=2).max())
    return path(np.arange(round(duration_s * rate_hz)) / rate_hz) / extent


def _add(signal: Floats, start: int, waveform: Floats) -> None:
    first, last = max(start, 0), min(start + waveform.shape[1], signal.shape[1])
    if first < last:
        signal[:, first:last] += waveform[:, first - start : last - start]
