"""The ECG of a short dipole on the stomach wall, in mV."""

import numpy as np

from beatfold.recording import Floats
from beatfold.simulation.physiology import Physiology
from beatfold.simulation.rhythm import Rhythm
from beatfold.simulation.waves import Timeline, band_noise, bell, wake_up

SATURATION_MV = 5.0

# The share of the R wave's height that is left in 20-50 Hz, where its SNR is defined.
_R_SHARE_IN_BAND = 0.36

# A pacemaker's pulse, once the amplifier has blunted it. The height is in R waves.
_SPIKE_HEIGHT, _SPIKE_WIDTH_S = 2.5, 0.0012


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
    slow += 3 * state.activity_g * rhythm.alive(timeline.time_s) * band_noise(timeline, rng, 0.5, 4)

    if rhythm.ventricular_fibrillation_s:
        heart += _fibrillation(timeline, rhythm.ventricular_fibrillation_s, rng.uniform(0.2, 0.6), rng)
    if rhythm.atrial_fibrillation_s:
        heart += _fibrillation(timeline, rhythm.atrial_fibrillation_s, rng.uniform(0.015, 0.05), rng)
    for spike_s in rhythm.spikes_s:
        near = timeline.span(spike_s - 0.01, spike_s + 0.01)
        heart[near] += _SPIKE_HEIGHT * bell(timeline.time_s[near], spike_s, _SPIKE_WIDTH_S)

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
    if rhythm.ectopic.sum() > 3 and (rhythm.ectopic[1:] & rhythm.ectopic[:-1]).any():
        # In a ventricular rhythm the complexes are wider than a lone early beat's.
        ventricular[:2] = [(-1.4, 0.0, 0.026 * narrow), (0.5, 0.06 * narrow, 0.028 * narrow)]

    signal = np.zeros(timeline.count)
    # Fibrillating atria make no P wave, which is the first of the normal waves.
    start_s, end_s = rhythm.atrial_fibrillation_s or (0, 0)
    for beat_s, ectopic, haste in zip(rhythm.beats_s, rhythm.ectopic, rhythm.hastes, strict=True):
        near = timeline.span(beat_s - 0.22, beat_s + t_wave_s + 0.22)
        since_s = timeline.time_s[near] - beat_s
        *waves, (t_height, _, t_width_s) = (
            ventricular if ectopic else normal[int(start_s <= beat_s < end_s) :]
        )
        for height, centre_s, width_s in (*waves, (t_height, haste * t_wave_s, t_width_s)):
            signal[near] += height * bell(since_s, centre_s, width_s)

    p_height, _, p_width_s = normal[0]
    for p_wave_s in rhythm.lone_p_waves_s:
        near = timeline.span(p_wave_s - 0.1, p_wave_s + 0.1)
        signal[near] += p_height * bell(timeline.time_s[near], p_wave_s, p_width_s)
    return signal


def _fibrillation(
    timeline: Timeline, span_s: tuple[float, float], height: float, rng: np.random.Generator
) -> Floats:
    """A wave of 5 to 9 Hz whose rate, height and shape all wander."""
    frequency_hz = rng.uniform(5, 9) * (1 + 0.15 * band_noise(timeline, rng, 0.3, 3))
    phase = 2 * np.pi * np.cumsum(frequency_hz) / timeline.rate_hz
    wave = np.sin(phase) + 0.25 * np.sin(2 * phase + 2 * band_noise(timeline, rng, 0.2, 2))
    wave = wave * np.exp(0.3 * band_noise(timeline, rng, 0.1, 1.5)) + 0.2 * band_noise(timeline, rng, 3, 12)
    return np.asarray(height * wave * ((timeline.time_s >= span_s[0]) & (timeline.time_s < span_s[1])))
