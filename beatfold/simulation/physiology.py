"""A simulated pig, and its true state at any moment of its life.

Means and spreads follow tables 4 and 5 of Areiza-Laverde et al. (2021). That paper gives no amplitudes in
g and no course of a decompensation: those are plausible guesses, in the directions of Boehmer et al. (2017).
"""

import math
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Literal

import numpy as np

Implant = Literal["V1", "V2", "strain", "force"]

_HOUR_S = 3600.0
_DAY_S = 86_400.0
_LIVELIEST_HOUR = 14.0


@dataclass(frozen=True)
class Decompensation:
    """Heart failure that worsens from `onset` to `peak`, then eases as slowly as it came."""

    onset: datetime
    peak: datetime
    strength: float = 1.0

    def severity(self, at: datetime) -> float:
        """0 when well, and `strength` at the peak."""
        progress = 1 - abs((at - self.peak) / (self.peak - self.onset))
        return self.strength * math.sin(math.pi / 2 * max(progress, 0.0)) ** 2


@dataclass(frozen=True)
class Pig:
    """One animal. Its seed fixes its build, the lie of its implant and every recording of it."""

    name: str
    seed: int
    heart_failure: bool = False
    implant: Implant = "V1"
    decompensations: tuple[Decompensation, ...] = ()


@dataclass(frozen=True)
class Physiology:
    """All that a recording is made from. Amplitudes are the largest extent of the sound's path in space."""

    heart_rate_bpm: float
    interval_sd_ms: float
    ectopic_share: float
    s1_onset_ms: float
    systole_ms: float
    s1_duration_ms: float
    s2_duration_ms: float
    s1_peak_to_peak: float
    s2_peak_to_peak: float
    s3_peak_to_peak: float
    breathing_rate_per_min: float
    activity_g: float
    ecg_snr_db: float  # the R wave over the steady noise in 20-50 Hz
    s1_snr_db: float  # the peak of S1 over the steady noise in 20-40 Hz, on an average axis
    growls_per_min: float
    bowel_sounds_per_min: float
    severity: float


def physiology(pig: Pig, at: datetime) -> Physiology:
    """The pig's state at `at`. Day and night follow the hour of `at` in its own time zone."""
    build = _draws(pig.seed, 0, 0)
    slow = _wander(pig.seed, 1, at.timestamp() / (3 * _DAY_S))
    quick = _wander(pig.seed, 2, at.timestamp() / _HOUR_S)
    failing = float(pig.heart_failure)
    severity = max((episode.severity(at) for episode in pig.decompensations), default=0.0)

    daylight = math.cos(2 * math.pi * (at.hour + at.minute / 60 - _LIVELIEST_HOUR) / 24)
    arousal = 0.9 * daylight + 0.75 * quick[0]

    def vary(
        typical: float, index: int, *, between: float, days: float, hours: float, lively: float
    ) -> float:
        """`typical`, with a share of spread between animals, over days, by the hour and with arousal."""
        spread = between * build[index] + days * slow[index] + hours * quick[index] + lively * arousal
        return typical * math.exp(spread)

    heart_rate_bpm = vary(92 - 22 * failing, 1, between=0.05, days=0.025, hours=0.07, lively=0.14)
    heart_rate_bpm *= 1 + 0.2 * severity
    cycle_ms = 60_000 / heart_rate_bpm

    usual_systole_ms = (290 + 25 * failing) * (cycle_ms / 660) ** 0.55
    systole_ms = vary(usual_systole_ms, 2, between=0.04, days=0.02, hours=0.06, lively=0)
    systole_ms = min(systole_ms, 0.58 * cycle_ms)
    s1_duration_ms = vary(153 + 40 * failing, 3, between=0.05, days=0.02, hours=0.08, lively=-0.04)
    s2_duration_ms = vary(172 + 12 * failing, 4, between=0.04, days=0.02, hours=0.09, lively=-0.04)

    s1 = vary(0.030 - 0.008 * failing, 5, between=0.2, days=0.04, hours=0.1, lively=0.12)
    s2 = vary(0.018 - 0.004 * failing, 6, between=0.18, days=0.04, hours=0.1, lively=0.08)
    s3 = vary(0.0012 + 0.0016 * failing, 7, between=0.2, days=0.06, hours=0.15, lively=0.05)
    breathing = vary(20 + 3 * failing, 8, between=0.1, days=0.03, hours=0.08, lively=0.12)
    activity = vary(0.012 - 0.003 * failing, 9, between=0.2, days=0.08, hours=0.35, lively=0.7)
    variability = vary(0.035 * cycle_ms, 10, between=0.2, days=0.05, hours=0.2, lively=-0.15)

    return Physiology(
        heart_rate_bpm=heart_rate_bpm,
        interval_sd_ms=variability * (1 - 0.3 * min(severity, 2)),
        ectopic_share=0.003 + 0.015 * failing + 0.03 * severity,
        s1_onset_ms=vary(24 + 10 * failing, 11, between=0.15, days=0.03, hours=0.08, lively=-0.05),
        systole_ms=systole_ms,
        s1_duration_ms=min(s1_duration_ms * (1 + 0.1 * severity), 0.72 * systole_ms),
        s2_duration_ms=min(s2_duration_ms, 0.65 * (cycle_ms - systole_ms)),
        s1_peak_to_peak=s1 * math.exp(-0.38 * severity),
        s2_peak_to_peak=s2 * math.exp(-0.15 * severity),
        s3_peak_to_peak=s3 * (1 + 1.3 * severity),
        breathing_rate_per_min=breathing * (1 + 0.3 * severity),
        activity_g=activity * math.exp(-0.6 * severity),
        ecg_snr_db=23.5 + 4.5 * failing + 1.0 * build[12] + 3.0 * quick[12] - 1.5 * arousal,
        s1_snr_db=15.6 + 2.2 * failing + 0.7 * build[13] + 3.4 * quick[13] - 1.5 * arousal,
        growls_per_min=vary(3.0, 14, between=0.2, days=0.1, hours=0.4, lively=0.7),
        bowel_sounds_per_min=vary(8.0, 15, between=0.2, days=0.1, hours=0.5, lively=0.2),
        severity=severity,
    )


@lru_cache(maxsize=4096)
def _draws(seed: int, stream: int, knot: int) -> tuple[float, ...]:
    """Standard normal values, one for each quantity, that depend on the arguments alone."""
    return tuple(np.random.default_rng([seed, stream, knot % 2**32]).standard_normal(16).tolist())


def _wander(seed: int, stream: int, position: float) -> list[float]:
    """Smooth noise of unit variance, which forgets itself over one step of `position`."""
    knot = math.floor(position)
    angle = math.pi / 2 * (position - knot)
    before, after = _draws(seed, stream, knot), _draws(seed, stream, knot + 1)
    return [math.cos(angle) * a + math.sin(angle) * b for a, b in zip(before, after, strict=True)]
