"""Synthetic ECGs of hearts that are paced, blocked, racing or stopping, and the spikes of a stimulator.

The ranges are wide guesses around textbook figures. They need only be wider than what is met.
"""

import numpy as np
from scipy import signal
from scipy.interpolate import PchipInterpolator

from beatfold.dsp.envelopes import hilbert_envelope
from beatfold.dsp.filters import band_pass, smooth
from beatfold.learning.beats.synthetic_ecg import draw_ecg
from beatfold.recording import Floats

Random = np.random.Generator

_RHYTHM_SHARES = {
    "regular": 0.26,
    "mixed": 0.13,
    "escape": 0.2,
    "standstill": 0.15,
    "fibrillation": 0.08,
    "peaked T": 0.18,
}
_LEAD_S = 0.1  # of a complex's samples lie before its onset


def draw_ailing_ecg(rng: Random, rate_hz: float, duration_s: float) -> tuple[Floats, Floats, Floats]:
    """One row of samples, its beats, and its pacing spikes."""
    rhythm = rng.choice(list(_RHYTHM_SHARES), p=list(_RHYTHM_SHARES.values()))
    if rhythm in ("standstill", "fibrillation"):
        return _arrest(rng, rate_hz, duration_s, fibrillates=rhythm == "fibrillation")

    if rhythm == "peaked T":
        return _peaked_t_waves(rng, rate_hz, duration_s)

    is_escape = rhythm == "escape"
    cycle_s = 60 / (log_uniform(rng, 13, 45) if is_escape else log_uniform(rng, 45, 250))
    onsets_s = _train(rng, cycle_s, duration_s, jitter=rng.choice([0, 0.01, 0.1 if is_escape else 0.03]))
    is_paced = not is_escape and rng.random() < 0.6
    spike, spike_lead_s = draw_spike(rng, rate_hz), rng.uniform(0, 0.03)

    shapes = [_wide_complex(rng, rate_hz, cycle_s) for _ in range(2)]
    ecg, beats_s, spikes_s = np.zeros(round(duration_s * rate_hz)), [], []
    for onset_s in onsets_s:
        is_other = rhythm == "mixed" and rng.random() < 0.3
        onset_s -= is_other * rng.uniform(0, 0.3) * cycle_s
        shape, mark_s = shapes[is_other]
        add_at(ecg, shape * rng.lognormal(0, 0.07), round((onset_s - _LEAD_S) * rate_hz))
        beats_s.append(onset_s + mark_s)
        if is_paced and not is_other:
            spikes_s.append(onset_s - spike_lead_s)
    add_spikes(rng, ecg, rate_hz, np.array(spikes_s), spike * log_uniform(rng, 0.2, 3))

    if is_escape and rng.random() < 0.4:
        # A pacemaker that has lost capture, as a monitor's filter smears it: like a small QRS with no T wave.
        spikes_s = list(_train(rng, 60 / rng.uniform(60, 160), duration_s, jitter=0))
        time = np.linspace(-4, 4, round(8 * rng.uniform(0.004, 0.01) * rate_hz) | 1)
        smeared = np.exp(-0.5 * time**2) * (rng.normal(0, 0.5) + time)
        add_spikes(rng, ecg, rate_hz, np.array(spikes_s), smeared * rng.uniform(0.15, 0.6) / np.ptp(smeared))
    if is_escape or (cycle_s > 0.6 and rng.random() < 0.4):
        ecg += _p_waves(rng, rate_hz, duration_s)
    return ecg[None], np.array(beats_s), np.array(spikes_s)


def _arrest(
    rng: Random, rate_hz: float, duration_s: float, *, fibrillates: bool
) -> tuple[Floats, Floats, Floats]:
    """Any rhythm, and then no more beats. The atria may go on."""
    (ecg,), beats_s = draw_ecg(rng, rate_hz, duration_s, paced=False)

    # P waves alone look like wide beats, so an example of a standstill must show some beats too.
    last = np.searchsorted(beats_s, rng.uniform(-3 if fibrillates else 6.5, 10)).clip(1, len(beats_s) - 1)
    stop_s = beats_s[last - 1] + 0.7 * (beats_s[last] - beats_s[last - 1])
    time_s = np.arange(len(ecg)) / rate_hz

    if fibrillates:
        centre_hz = rng.uniform(3.5, 9)
        wave = band_pass(rng.standard_normal(len(ecg)), rate_hz, 0.75 * centre_hz, 1.3 * centre_hz, order=2)
        wave /= wave.std()
        after = rng.uniform(0.1, 0.6) * (wave + rng.normal(0, 0.15) * wave**2)
    else:
        ripple = band_pass(rng.standard_normal(len(ecg)), rate_hz, 1, rng.uniform(6, 25), order=2)
        after = log_uniform(rng, 0.003, 0.05) * ripple / ripple.std()
        ecg += after
        after += _p_waves(rng, rate_hz, duration_s) * (rng.random() < 0.65)

    fade = ((time_s - stop_s) / 0.06 + 0.5).clip(0, 1)
    return (ecg * (1 - fade) + after * fade)[None], beats_s[:last], np.empty(0)


def _peaked_t_waves(rng: Random, rate_hz: float, duration_s: float) -> tuple[Floats, Floats, Floats]:
    """As a pig may show: a small, brief QRS between taller P and T waves. It must not pass for a spike."""
    cycle_s = 60 / log_uniform(rng, 55, 130)
    time_s = np.arange(-0.25, 0.6, 1 / rate_hz)

    def wave(centre_s: float, width_s: float) -> Floats:
        return np.asarray(np.exp(-0.5 * ((time_s - centre_s) / width_s) ** 2))

    width_s = rng.uniform(0.005, 0.011)
    qrs = (
        wave(0, width_s)
        - rng.uniform(0, 1.2) * wave(2.2 * width_s, width_s)
        - rng.uniform(0, 0.5) * wave(-2.2 * width_s, width_s)
    )
    p_wave = rng.uniform(0.15, 0.9) * wave(-rng.uniform(0.08, 0.15), rng.uniform(0.011, 0.022))
    t_wave_s = rng.uniform(0.28, 0.43) * cycle_s**0.5
    t_wave = wave(t_wave_s, rng.uniform(0.018, 0.045)) + rng.normal(0, 0.25) * wave(t_wave_s - 0.1, 0.05)
    others = p_wave + rng.choice([-1, 1]) * rng.uniform(0.5, 2) * t_wave

    ecg, beats_s = np.zeros(round(duration_s * rate_hz)), _train(rng, cycle_s, duration_s, jitter=0.015)
    sign, swing = rng.choice([-1, 1]), rng.uniform(0.03, 0.3)
    for beat_s in beats_s:
        add_at(ecg, sign * rng.lognormal(0, swing) * qrs + others, round((beat_s + time_s[0]) * rate_hz))
    return ecg[None], beats_s, np.empty(0)


def _train(rng: Random, cycle_s: float, duration_s: float, *, jitter: float) -> Floats:
    intervals_s = cycle_s * rng.lognormal(0, jitter, int(1.5 * duration_s / cycle_s) + 3)
    times_s: Floats = intervals_s.cumsum() - cycle_s * (1 + rng.random())
    return times_s[times_s < duration_s]


def _p_waves(rng: Random, rate_hz: float, duration_s: float) -> Floats:
    time = np.linspace(-4, 4, round(8 * rng.uniform(0.016, 0.032) * rate_hz))
    wave = np.exp(-0.5 * time**2) * (1 + rng.normal(0, 0.5) * time)
    wave *= rng.choice([-1, 1]) * rng.uniform(0.04, 0.3) / np.ptp(wave)

    atria = np.zeros(round(duration_s * rate_hz))
    for time_s in _train(rng, 60 / rng.uniform(45, 150), duration_s, jitter=0.03):
        add_at(atria, wave, round(time_s * rate_hz))
    return atria


def _wide_complex(rng: Random, rate_hz: float, cycle_s: float) -> tuple[Floats, float]:
    """A QRS of two to four lobes and an opposite T wave, and its beat's time from the onset."""
    qt_s = min(rng.uniform(0.36, 0.56) * min(cycle_s, 1.3) ** 0.4, rng.uniform(0.85, 1.05) * cycle_s)
    qrs_s = min(rng.uniform(0.09, 0.24), 0.52 * qt_s)

    heights = rng.uniform(-0.8, 0.6, rng.integers(2, 5))
    heights[rng.integers(len(heights))] = 1
    steps = rng.uniform(0.25, 1, len(heights) + 1).cumsum()
    t_height = -rng.uniform(0.15, 0.7) * np.sign(heights.sum())
    t_peak_s = qrs_s + rng.uniform(0.4, 0.7) * (qt_s - qrs_s)

    knots_s = [-_LEAD_S, 0, *(qrs_s * steps / steps[-1]), t_peak_s, qt_s, qt_s + 0.05]
    levels = [0, 0, *heights, t_height * rng.uniform(-0.3, 0.7), t_height, 0, 0]
    time_s = np.arange(-_LEAD_S, knots_s[-1], 1 / rate_hz)
    shape = smooth(PchipInterpolator(knots_s, levels)(time_s), round(rng.uniform(0.004, 0.02) * rate_hz))

    # Cardiologists mark a wide beat at its first steep wave.
    energy = hilbert_envelope(band_pass(shape, rate_hz, 5, 25, order=2))
    mark_s = time_s[np.argmax(energy >= 0.9 * energy.max())]
    return rng.choice([-1, 1]) * shape, float(np.clip(mark_s, 0.015, qrs_s))


def draw_spike(rng: Random, rate_hz: float) -> Floats:
    """A stimulus of height 1 in the middle of its samples, after a recorder's low-pass filter."""
    reach = round(0.2 * rate_hz)
    time_s = np.arange(-reach, reach + 1) / rate_hz
    pulse = (time_s == 0).astype(float)
    if rng.random() < 0.5:  # the electrode's polarisation, or the recharge, decays after it
        decay_s = log_uniform(rng, 0.003, 0.05)
        pulse += (
            (time_s > 0) * np.exp(-np.abs(time_s) / decay_s) * rng.uniform(-1, 1) * (0.003 / decay_s) ** 0.7
        )

    corner_hz = min(log_uniform(rng, 45, 200), 0.45 * rate_hz)
    if rng.random() < 0.5:  # a steep digital filter rings before the spike too
        window = np.exp(-np.abs(time_s) * corner_hz / rng.uniform(0.7, 3))
        spike = np.convolve(pulse, np.sinc(2 * corner_hz * time_s) * window, "same")
    else:
        spike = signal.lfilter(*signal.butter(rng.integers(1, 5), corner_hz, fs=rate_hz), pulse)
    return np.asarray(rng.choice([-1, 1]) * spike / np.abs(spike).max())


def add_spikes(rng: Random, ecg: Floats, rate_hz: float, times_s: Floats, spike: Floats) -> None:
    """In place. A spike is shorter than a sample, so each can be caught at another height, or twice."""
    spread, is_double = rng.choice([0.03, 0.1, 0.4]), rng.random() < 0.2
    for time_s in times_s:
        first = round(time_s * rate_hz) - len(spike) // 2
        add_at(ecg, spike * rng.lognormal(0, spread), first)
        if is_double:
            add_at(ecg, spike * rng.uniform(-0.3, 0.8), first - round(rng.uniform(0.004, 0.025) * rate_hz))


def add_at(row: Floats, shape: Floats, first: int) -> None:
    start, end = max(first, 0), min(first + len(shape), len(row))
    if start < end:
        row[start:end] += shape[start - first : end - first]


def log_uniform(rng: Random, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
