"""The ECG of a short dipole on the stomach wall, in mV."""

import numpy as np

from beatfold.recording import Floats
from beatfold.simulation.physiology import Physiology
from beatfold.simulation.rhythm import Rhythm
from beatfold.simulation.waves import Timeline, band_noise, bell, wake_up

SATURATION_MV = 5.0

# The share of the R wave's height that is left in 20-50 Hz, where its SNR is defined.
_R_SHARE_IN_BAND = 0.36


def electrocardiogram(
    timeline: Timeline,
    rhythm: Rhythm,
    state: Physiology,
    build: np.random.Generator,
    rng: np.random.Generator,
) -> Floats:
    """`build` gives what is the same in all of an animal's recordings, and `rng` the rest."""
    r_wave_mv = build.uniform(0.4, 1.0) * build.choice([-1, 1])
    heart = _beats(timeline, rhythm, state, build)
    heart *= 1 + 0.08 * rhythm.breath(timeline.time_s)

    floor = _R_SHARE_IN_BAND * 10 ** (-state.ecg_snr_db / 20)
    noise = floor * band_noise(timeline, rng, 2, 120, unit_band_hz=(20, 50))
    for start_s in timeline.events(state.growls_per_min, rng):
        tense = timeline.span(start_s, start_s + rng.uniform(0.3, 1.5))
        noise[tense] *= rng.uniform(1.5, 3)

    gastric_hz = rng.uniform(2.7, 3.6) / 60
    slow = rng.uniform(0.3, 1.0) * np.sin(
        2 * np.pi * gastric_hz * timeline.time_s + rng.uniform(0, 2 * np.pi)
    )
    slow += 0.15 * rhythm.breath(timeline.time_s)
    slow += 3 * state.activity_g * band_noise(timeline, rng, 0.5, 4)

    signal = r_wave_mv * (heart + noise + slow) + 20 * wake_up(timeline, rng)
    return np.asarray(np.clip(signal, -SATURATION_MV, SATURATION_MV))


def _beats(timeline: Timeline, rhythm: Rhythm, state: Physiology, build: np.random.Generator) -> Floats:
    """P, QRS and T waves, with an R wave of height 1 at each beat time."""
    pace = min((90 / state.heart_rate_bpm) ** 0.6, 1.2)
    narrow = min(1.0, 2 * pace)
    t_wave_s = 0.85 * state.systole_ms / 1000

    # Height, centre and width.
    normal = [
        (build.uniform(0.06, 0.16), -0.11 * pace, 0.016 * pace),
        (-build.uniform(0.03, 0.2), -0.02 * narrow, 0.006 * narrow),
        (1.0, 0.0, build.uniform(0.0065, 0.009) * narrow),
        (-build.uniform(0.1, 0.55), 0.022 * narrow, 0.008 * narrow),
        (build.uniform(0.15, 0.45) * build.choice([-1, 1]), t_wave_s, 0.035 * pace),
    ]
    ventricular = [
        (-1.4, 0.0, 0.016 * narrow),
        (0.5, 0.045 * narrow, 0.018 * narrow),
        (0.55, t_wave_s, 0.045 * pace),
    ]

    signal = np.zeros(timeline.count)
    for beat_s, ectopic in zip(rhythm.beats_s, rhythm.ectopic, strict=True):
        near = timeline.span(beat_s - 0.22, beat_s + t_wave_s + 0.22)
        since_s = timeline.time_s[near] - beat_s
        for height, centre_s, width_s in ventricular if ectopic else normal:
            signal[near] += height * bell(since_s, centre_s, width_s)
    return signal
