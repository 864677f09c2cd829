"""Arrhythmias, pacing and death, for a part of a recording or all of it."""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from beatfold.recording import Floats
from beatfold.simulation.physiology import Physiology
from beatfold.simulation.rhythm import Rhythm, irregular_rhythm, sinus_rhythm

EpisodeKind = Literal[
    "sinus",
    "atrial_fibrillation",
    "bigeminy",
    "ventricular_tachycardia",
    "ventricular_fibrillation",
    "second_degree_block",  # every fourth P wave is not conducted
    "complete_block",  # P waves, and a slow ventricular escape rhythm
    "ventricular_standstill",  # P waves alone
    "asystole",
    "paced",
    "paced_without_capture",  # spikes that the heart's own rhythm ignores
    "death",  # asystole, with no breath and no movement
]

# Where an episode gives no rate. Pigs are paced into failure at 180 to 240 bpm.
_USUAL_BPM = {
    "atrial_fibrillation": 130.0,
    "ventricular_tachycardia": 220.0,
    "complete_block": 35.0,
    "paced": 180.0,
    "paced_without_capture": 180.0,
}
_RATES_BPM = (5.0, 1000.0)
_ALWAYS = (-math.inf, math.inf)
_PR_S = 0.11
_SPIKE_TO_R_S = 0.05
_REFRACTORY_S = 0.25
_SYSTOLE_EXPONENT = 0.55  # of the cycle, as in `physiology`


@dataclass(frozen=True)
class Episode:
    """A rhythm that takes the place of the pig's own. By default it lasts the whole recording.

    `rate_bpm` is that of the ventricles, or of the pacemaker.
    """

    kind: EpisodeKind
    start_s: float = -math.inf
    end_s: float = math.inf
    rate_bpm: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(EpisodeKind):
            raise ValueError(f"no episode is called {self.kind!r}; expected one of {get_args(EpisodeKind)}")
        if not self.start_s < self.end_s:
            raise ValueError(f"the episode runs from {self.start_s} to {self.end_s} s; expected a later end")
        if self.rate_bpm is not None and not _RATES_BPM[0] <= self.rate_bpm <= _RATES_BPM[1]:
            raise ValueError(f"the episode's rate is {self.rate_bpm} bpm; expected one within {_RATES_BPM}")

    @property
    def span_s(self) -> tuple[float, float]:
        """One that starts with the recording was there before it."""
        return self.start_s if self.start_s > 0 else -math.inf, self.end_s

    def covers(self, times_s: Floats) -> NDArray[np.bool_]:
        return (times_s >= self.span_s[0]) & (times_s < self.end_s)


def with_episode(
    state: Physiology, episode: Episode, duration_s: float, rng: np.random.Generator
) -> tuple[Physiology, Rhythm]:
    """The state that the recording is made from, and its beats."""
    rate_bpm = episode.rate_bpm or _USUAL_BPM.get(episode.kind, state.heart_rate_bpm)
    own = sinus_rhythm(state, duration_s, rng)
    during = _during(episode.kind, own, _at_rate(state, rate_bpm), duration_s, rng)

    if episode.start_s <= 0 and episode.end_s >= duration_s and episode.kind != "paced_without_capture":
        state = _at_rate(state, rate_bpm)
    return state, _spliced(own, during, episode, state)


def _at_rate(state: Physiology, rate_bpm: float) -> Physiology:
    """The systole and the sounds shorten with the cycle. Below the pig's own rate they lengthen little."""
    ratio = state.heart_rate_bpm / rate_bpm
    systole_ms = min(state.systole_ms * min(ratio**_SYSTOLE_EXPONENT, 1.25), 0.58 * 60_000 / rate_bpm)
    brevity = min(systole_ms / state.systole_ms, 1.0)
    return replace(
        state,
        heart_rate_bpm=rate_bpm,
        interval_sd_ms=state.interval_sd_ms * min(ratio, 1.0) ** 2,
        systole_ms=systole_ms,
        s1_duration_ms=state.s1_duration_ms * brevity,
        s2_duration_ms=state.s2_duration_ms * brevity * min(ratio, 1.0) ** 0.5,
    )


def _during(
    kind: EpisodeKind, own: Rhythm, state: Physiology, duration_s: float, rng: np.random.Generator
) -> Rhythm:
    """The episode's rhythm, as if it lasted throughout."""
    cycle_s = 60 / state.heart_rate_bpm
    steady_s = np.arange(-cycle_s * rng.uniform(1, 2), duration_s + cycle_s, cycle_s)
    sinus = sinus_rhythm(replace(state, ectopic_share=0), duration_s, rng)
    silent = own.only(np.zeros(len(own.beats_s), bool))

    def ventricular(beats_s: Floats, strength: float) -> Rhythm:
        strengths = strength * (1 + 0.08 * rng.standard_normal(len(beats_s)))
        return replace(own, beats_s=beats_s, ectopic=np.ones(len(beats_s), bool), strength=strengths)

    match kind:
        case "sinus":
            return sinus
        case "atrial_fibrillation":
            return replace(irregular_rhythm(state, duration_s, rng), atrial_fibrillation_s=_ALWAYS)
        case "bigeminy":
            early = np.arange(len(sinus.beats_s)) % 2 == 1
            beats_s = sinus.beats_s - early * cycle_s * rng.uniform(0.28, 0.38)
            return replace(sinus, beats_s=beats_s, ectopic=early, strength=np.where(early, 0.55, 1.15))
        case "ventricular_tachycardia":
            return ventricular(steady_s + rng.normal(0, 0.01 * cycle_s, len(steady_s)), 0.5)
        case "ventricular_fibrillation":
            return replace(silent, ventricular_fibrillation_s=_ALWAYS)
        case "second_degree_block":
            blocked = np.arange(len(sinus.beats_s)) % 4 == 3
            return replace(sinus.only(~blocked), lone_p_waves_s=sinus.beats_s[blocked] - _PR_S)
        case "complete_block":
            return replace(ventricular(steady_s, 1.1), lone_p_waves_s=own.beats_s - _PR_S)
        case "ventricular_standstill":
            return replace(silent, lone_p_waves_s=own.beats_s - _PR_S)
        case "asystole" | "death":
            return silent
        case "paced":
            return replace(ventricular(steady_s, 0.8), spikes_s=steady_s - _SPIKE_TO_R_S)
        case "paced_without_capture":
            return replace(own, spikes_s=steady_s)


def _spliced(own: Rhythm, during: Rhythm, episode: Episode, state: Physiology) -> Rhythm:
    """`during` within the episode, and `own` outside it."""
    inside = during.only(episode.covers(during.beats_s))
    distances_s = np.abs(own.beats_s[:, None] - inside.beats_s).min(axis=1, initial=np.inf)
    outside = own.only(~episode.covers(own.beats_s) & (distances_s > _REFRACTORY_S))

    # A beat that follows sooner than the state's cycle allows has a shorter systole.
    cycle_s = np.median(np.diff(inside.beats_s)) if len(inside.beats_s) > 1 else np.inf
    haste = min(1.0, 0.58 * 1000 * float(cycle_s) / state.systole_ms)

    beats_s = np.concatenate([outside.beats_s, inside.beats_s])
    order = np.argsort(beats_s)
    return replace(
        own,
        beats_s=beats_s[order],
        ectopic=np.concatenate([outside.ectopic, inside.ectopic])[order],
        strength=np.concatenate([outside.strength, inside.strength])[order],
        systole_shares=np.repeat([1.0, haste], [len(outside.beats_s), len(inside.beats_s)])[order],
        lone_p_waves_s=during.lone_p_waves_s[episode.covers(during.lone_p_waves_s)],
        spikes_s=during.spikes_s[episode.covers(during.spikes_s)],
        atrial_fibrillation_s=during.atrial_fibrillation_s and episode.span_s,
        ventricular_fibrillation_s=during.ventricular_fibrillation_s and episode.span_s,
        dead_from_s=episode.span_s[0] if episode.kind == "death" else math.inf,
    )
