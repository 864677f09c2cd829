"""ECGs drawn from bell curves, with the shapes and rhythms that the real sets have too few of."""

import numpy as np

from beatfold.recording import Floats

Wave = tuple[float, float, float]  # height, centre in s, width in s

_RHYTHMS = ("sinus", "ectopic", "bigeminy", "runs", "fibrillation", "flutter", "block", "pauses", "paced")
_RHYTHM_SHARES = (0.36, 0.12, 0.08, 0.07, 0.1, 0.04, 0.06, 0.07, 0.1)


def draw_ecg(
    rng: np.random.Generator, rate_hz: float, duration_s: float, *, paced: bool = True
) -> tuple[Floats, Floats]:
    """One row of samples, and its beats. Without `paced`, it never has pacing spikes."""
    rhythm = str(rng.choice(_RHYTHMS, p=_RHYTHM_SHARES))
    if rhythm == "paced" and not paced:
        rhythm = "sinus"
    cycle_s = 60 / np.exp(rng.uniform(np.log(32), np.log(270 if rhythm == "sinus" else 150)))
    beats_s, ventricular = _beat_times(rng, rhythm, cycle_s, duration_s)

    shapes = [_complex(rng, cycle_s, wide=rng.random() < (0.8 if rhythm == "paced" else 0.15))]
    for wide in (rng.random() < 0.8, rng.random() < 0.5):
        shapes.append(_scaled(_complex(rng, cycle_s, wide=wide), rng.lognormal(0, 0.55)))
    lead_s = rng.uniform(0.1, 0.24) * min(1.0, cycle_s / 0.7) ** 0.7
    p_wave = [(rng.uniform(-0.15, 0.3), -lead_s, rng.uniform(0.1, 0.17) * lead_s)]
    if rhythm == "paced":
        spike_times_s = [-rng.uniform(0.03, 0.08), -rng.uniform(0.16, 0.25)][: rng.integers(1, 3)]
        spike_height = rng.lognormal(0.3, 0.8)
        p_wave += [
            (spike_height * rng.choice([-1, 1]) * rng.uniform(0.6, 1), time_s, rng.uniform(0.001, 0.0025))
            for time_s in spike_times_s
        ]

    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    ecg = np.zeros(len(time_s))

    def add(at_s: float, waves: list[Wave]) -> None:
        near = slice(*np.searchsorted(time_s, [at_s - 0.4, at_s + 0.8]))
        height, centre_s, width_s = np.array(waves).T
        ecg[near] += np.exp(-0.5 * ((time_s[near, None] - at_s - centre_s) / width_s) ** 2) @ height

    conducted = rhythm not in ("fibrillation", "flutter", "block")
    swing = rng.uniform(0, 0.15)
    for beat_s, is_ventricular in zip(beats_s, ventricular, strict=True):
        waves = shapes[1 + (rng.random() < 0.25)] if is_ventricular else shapes[0] + p_wave * conducted
        add(beat_s, _scaled(waves, rng.lognormal(0, swing)))

    if rhythm == "block":
        for atrial_s in np.arange(rng.random(), duration_s, rng.uniform(0.5, 0.9)):
            add(atrial_s, p_wave)
    elif not conducted:
        wobble = rng.normal(0, 0.08 if rhythm == "fibrillation" else 0.001, len(time_s)).cumsum()
        phase = 2 * np.pi * rng.uniform(4, 7) * time_s + wobble
        ecg += rng.uniform(0.02, 0.18) * (np.sin(phase) + 0.35 * np.sin(2 * phase))
    return ecg[None], beats_s


def _beat_times(
    rng: np.random.Generator, rhythm: str, cycle_s: float, duration_s: float
) -> tuple[Floats, Floats]:
    count = int(4 * duration_s / cycle_s) + 8
    breath = np.sin(np.arange(count) * rng.uniform(0.6, 2))
    intervals_s = cycle_s * (1 + rng.choice([0, 0.02, 0.05, 0.15]) * (breath + rng.normal(0, 0.4, count)))
    ventricular = np.zeros(count, bool)

    if rhythm in ("fibrillation", "flutter"):
        intervals_s *= rng.lognormal(0, 0.28, count)
    elif rhythm == "pauses":
        intervals_s += (rng.random(count) < 0.15) * rng.uniform(0.6, 4, count)
    elif rhythm == "runs":
        ventricular = np.repeat(rng.random(count) < 0.3, 4)[:count]
        intervals_s[ventricular] = min(rng.uniform(0.28, 0.5), cycle_s)
    elif rhythm in ("ectopic", "bigeminy"):
        early = np.arange(count) % 2 == 0 if rhythm == "bigeminy" else rng.random(count) < 0.18
        advance_s = early * cycle_s * rng.uniform(0.2, 0.5)
        intervals_s += np.roll(advance_s, 1) * (rng.random() < 0.8) - advance_s
        ventricular = early & (rng.random() < 0.75)

    beats_s = np.maximum(intervals_s, min(0.27, 0.95 * cycle_s)).cumsum() - 2 * cycle_s - rng.random()
    inside = beats_s < duration_s + 0.4
    return beats_s[inside], ventricular[inside]


def _complex(rng: np.random.Generator, cycle_s: float, *, wide: bool) -> list[Wave]:
    """A QRS whose largest wave has height 1 at time 0, and its T wave."""
    haste = min(1.0, cycle_s / 0.45)
    width_s = haste * (rng.uniform(0.016, 0.034) if wide else rng.uniform(0.004, 0.016))
    waves = [(1.0, 0.0, width_s)]
    for side in (-1, 1):
        if rng.random() < 0.8:
            height = rng.uniform(-0.9, 0.4) * rng.random() ** 0.7
            waves.append(
                (height, side * (width_s * rng.uniform(1.4, 2.6) + 0.005), width_s * rng.uniform(0.6, 1.3))
            )

    t_wave_s = min(rng.uniform(0.2, 0.38) * cycle_s**0.5 + 0.04 * wide, 0.6 * cycle_s, 0.5)
    t_width_s = max(t_wave_s * rng.uniform(0.1, 0.24), 1.8 * width_s)
    if wide:
        t_height = -rng.uniform(0.15, 0.7)
    elif rng.random() < 0.3 and t_width_s > 2.3 * width_s:
        t_height = rng.choice([-1, 1, 1]) * rng.uniform(0.8, 3)
    else:
        t_height = rng.uniform(-0.5, 0.7) * (rng.random() < 0.9)
    waves.append((t_height, t_wave_s, t_width_s))
    waves.append((rng.normal(0, 0.12), 0.55 * t_wave_s, 0.25 * t_wave_s))  # the ST segment
    return _scaled(waves, rng.choice([-1, 1]))


def _scaled(waves: list[Wave], gain: float) -> list[Wave]:
    return [(gain * height, centre_s, width_s) for height, centre_s, width_s in waves]
