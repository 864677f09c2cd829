"""What a failing electrode does to an ECG, while the heart beats on."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from beatfold.recording import Floats
from beatfold.simulation.ecg import SATURATION_MV
from beatfold.simulation.waves import Timeline, band_noise

LeadFaultKind = Literal[
    "flat",  # one value
    "saturated",  # at the amplifier's limit
    "off",  # the amplifier's noise, drift and perhaps mains hum
    "loose",  # the contact comes and goes, with a jump and a burst of noise each time
]

_RECOVERY_S = 0.3  # of the amplifier, after a jump


@dataclass(frozen=True)
class LeadFault:
    """By default it lasts the whole recording."""

    kind: LeadFaultKind
    start_s: float = 0.0
    end_s: float = math.inf

    def __post_init__(self) -> None:
        if self.kind not in get_args(LeadFaultKind):
            raise ValueError(f"no fault is called {self.kind!r}; expected one of {get_args(LeadFaultKind)}")
        if not self.start_s < self.end_s:
            raise ValueError(f"the fault runs from {self.start_s} to {self.end_s} s; expected a later end")


def with_fault(ecg_mv: Floats, timeline: Timeline, fault: LeadFault, rng: np.random.Generator) -> Floats:
    start_s, end_s = max(fault.start_s, 0.0), min(fault.end_s, timeline.duration_s)
    faulty, during = ecg_mv.copy(), timeline.span(start_s, end_s)

    match fault.kind:
        case "flat":
            faulty[during] = 0
        case "saturated":
            faulty[during] = SATURATION_MV * rng.choice([-1, 1])
        case "off":
            faulty[during] = _open_input(timeline, rng)[during]
        case "loose":
            floating, shaking = _open_input(timeline, rng), band_noise(timeline, rng, 1, 12)
            while (start_s := start_s + rng.exponential(3)) < end_s:
                lost_s, start_s = start_s, min(start_s + rng.uniform(0.3, 6), end_s)
                faulty[timeline.span(lost_s, start_s)] = floating[timeline.span(lost_s, start_s)]
                for edge_s in (lost_s, start_s):
                    after = timeline.span(edge_s, edge_s + 8 * _RECOVERY_S)
                    fading = np.exp((edge_s - timeline.time_s[after]) / _RECOVERY_S)
                    faulty[after] += fading * (rng.normal(0, 3) + rng.uniform(0, 1) * shaking[after])
    return np.asarray(np.clip(faulty, -SATURATION_MV, SATURATION_MV))


def _open_input(timeline: Timeline, rng: np.random.Generator) -> Floats:
    mains = np.sin(2 * np.pi * rng.choice([50, 60]) * timeline.time_s + rng.uniform(0, 2 * np.pi))
    hum_mv = rng.uniform(0.05, 1) * (rng.random() < 0.5)
    noise_mv = 0.02 * rng.lognormal(0, 1) * band_noise(timeline, rng, 1, 150)
    return np.asarray(hum_mv * mains + noise_mv + rng.uniform(0, 1) * band_noise(timeline, rng, 0.05, 0.3))
