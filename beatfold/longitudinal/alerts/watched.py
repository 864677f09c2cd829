"""The markers that the alert index watches. An animal is followed on those of them that it has."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Watched:
    """Spreads are standard deviations of the marker's logarithm, so 0.03 is about 3%.

    They are floors: an animal that varies more is measured by its own spread, but a few calm days never
    make a trivial change look large. They were set on simulated pigs.
    """

    name: str
    worse: int  # the sign of its change before a decompensation (Boehmer et al. 2017)
    daily_spread: float
    hourly_spread: float
    needs_acceptance: bool = False  # good beats are not enough to trust it
    either_way: bool = False  # a large change against `worse` is an alert too


WATCHED = (
    Watched("heart_rate_bpm", +1, 0.03, 0.08, either_way=True),
    Watched("s1_peak_to_peak", -1, 0.05, 0.10, needs_acceptance=True),
    Watched("s3_peak_to_peak", +1, 0.08, 0.15, needs_acceptance=True),
    Watched("breathing_rate_per_min", +1, 0.04, 0.08),
    Watched("activity_g", -1, 0.12, 0.30),
    Watched("rmssd_ms", -1, 0.10, 0.20),
    Watched("strain_amplitude_ue", -1, 0.05, 0.10, needs_acceptance=True),
    Watched("force_low_peak_to_peak_n", -1, 0.05, 0.10, needs_acceptance=True),
)
