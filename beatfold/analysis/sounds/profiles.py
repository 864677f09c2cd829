"""How the sounds change from beat to beat (Areiza-Laverde et al. 2021, section 2.3)."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatfold.analysis.core.settings import AnalysisSettings, Method
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.sounds.areiza import chain
from beatfold.analysis.sounds.heart_sounds import Cycles, HeartSounds, MeanCycle
from beatfold.analysis.sounds.robust.amplitude import extent
from beatfold.analysis.sounds.vibration import MAX_AXES, RATE_HZ
from beatfold.dsp import envelopes
from beatfold.dsp.epochs import Frame, Span
from beatfold.recording import Floats

# The lengths of the paper's moving averages.
AMPLITUDE_CYCLES = 2
DURATION_CYCLES = 4

# Chosen on the benchmark sets.
_SMOOTHING = round(0.03 * RATE_HZ)
_SOUND_LEVEL = 0.2  # of the way from the background to the peak; four cycles are too noisy for less
_GROWTH = 0.4  # of its mean duration: how far a sound may spread on each side


@dataclass(frozen=True)
class SoundProfile:
    """One value a beat, from the cycles that end with it. NaN where there is none."""

    amplitude: Floats  # the extent of the path through all axes
    axis_peak_to_peak: Floats  # [beat, axis]
    duration_ms: Floats


@dataclass(frozen=True)
class TimeProfile:
    beats_s: Floats
    axis_names: tuple[str, ...]
    s1: SoundProfile
    s2: SoundProfile


def time_profile(sounds: HeartSounds, settings: AnalysisSettings) -> TimeProfile | None:
    """None unless both sounds were found. Dropped cycles count too: a change is what a profile is for."""
    cycles, s1, s2 = sounds.cycles, sounds.s1, sounds.s2
    if cycles is None or s1 is None or s2 is None or len(cycles.samples) < DURATION_CYCLES:
        return None

    # The padding of a cycle that the recording's end cuts short would read as a sound that fades.
    sounding = cycles.samples[..., cycles.frame.part(Span(s1.onset_s, s2.end_s))]
    whole = np.abs(sounding).max(axis=1).min(axis=1) > 0
    if whole.sum() >= DURATION_CYCLES:
        cycles = Cycles(cycles.samples[whole], cycles.frame, cycles.beats_s[whole], cycles.weights[whole])

    means = sliding_window_view(cycles.samples, DURATION_CYCLES, axis=0).mean(axis=-1)
    if settings.method is Method.ROBUST:
        durations_s = [
            [_duration_s(MeanCycle(mean, cycles.frame), span) for span in (s1, s2)] for mean in means
        ]
    else:
        durations_s = [_paper_durations_s(mean, cycles.frame, settings) for mean in means]
    durations_ms = _by_last_beat(1000 * np.array(durations_s), len(cycles.samples))

    first, second = (_profile(cycles, span, durations_ms[:, index]) for index, span in enumerate((s1, s2)))
    return TimeProfile(cycles.beats_s, sounds.axis_names, first, second)


def running_mean(values: Floats, count: int) -> Floats:
    """Along the first axis, over each value and the `count - 1` before it."""
    return _by_last_beat(sliding_window_view(values, count, axis=0).mean(axis=-1), len(values))


def _profile(cycles: Cycles, span: Span, duration_ms: Floats) -> SoundProfile:
    paths = cycles.samples[..., cycles.frame.part(span)]
    extents = np.array([extent(path[:MAX_AXES]) for path in paths])
    by_axis = running_mean(np.ptp(paths, axis=-1), AMPLITUDE_CYCLES)
    return SoundProfile(running_mean(extents, AMPLITUDE_CYCLES), by_axis, duration_ms)


def _duration_s(mean: MeanCycle, usual: Span) -> float:
    """How long the envelope stays up, near where the whole recording has the sound."""
    envelope = np.sqrt(np.maximum(envelopes.squared(mean.axes, _SMOOTHING).sum(axis=0), 0))
    growth_s = _GROWTH * usual.duration_s
    near = envelope[mean.frame.part(Span(usual.onset_s - growth_s, usual.end_s + growth_s))]
    background = np.percentile(envelope, 25)
    level = background + _SOUND_LEVEL * (envelope[mean.frame.part(usual)].max() - background)
    return float(np.sum(near > level) / mean.rate_hz) or np.nan


def _paper_durations_s(mean: Floats, frame: Frame, settings: AnalysisSettings) -> list[float]:
    slowed = MeanCycle(mean, Frame(RATE_HZ, frame.lead, frame.count))
    spans = chain.segment(slowed, chain.VARIANTS[settings.method])
    return [span.duration_s / TRAITS[settings.species].pace for span in spans] if spans else [np.nan] * 2


def _by_last_beat(values: Floats, count: int) -> Floats:
    return np.concatenate([np.full((count - len(values), *values.shape[1:]), np.nan), values])
