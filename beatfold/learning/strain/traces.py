"""Strain traces with known systoles: real ones beside a pressure, and simulated ones."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
from scipy import signal

from beatfold.analysis.strain.stream import RATE_HZ
from beatfold.dsp.filters import band_pass
from beatfold.errors import BeatfoldError
from beatfold.recording import Channel, ChannelKind, Floats, Recording
from beatfold.simulation.physiology import Pig, physiology
from beatfold.simulation.rhythm import irregular_rhythm, sinus_rhythm
from beatfold.simulation.strain import wall_strain
from beatfold.simulation.waves import Timeline, band_noise

_INTEGRATION_HIGH_PASS_HZ = 0.6  # stops drift, and passes a heart at 36 a minute
_PRESSURE_LOW_PASS_HZ = 6.0  # the paper's 2.5 Hz would erase a heart at 190 beats a minute
_WEAKEST_PULSE_SHARE = 0.25  # a smaller swing of the pressure is no beat


@dataclass(frozen=True)
class StrainTrace:
    """A strain at the network's rate. Each row of `systoles_s` is one systole's start and end."""

    strain: Floats
    systoles_s: Floats

    @property
    def duration_s(self) -> float:
        return len(self.strain) / RATE_HZ

    def mask(self, time_s: Floats) -> Floats:
        """1 in systole, and 0 outside."""
        started, ended = (np.searchsorted(np.sort(edges_s), time_s) for edges_s in self.systoles_s.T)
        return (started > ended).astype(np.float64)


def real_trace(recording: Recording, pressure: Channel) -> StrainTrace:
    """The recording's strain or, as a stand-in, its wall's displacement, with systoles from the pressure."""
    pressures = _at_network_rate(pressure)
    systoles_s = _systoles(pressures)
    if strains := recording.of_kind(ChannelKind.STRAIN):
        return StrainTrace(_at_network_rate(strains[0]), systoles_s)

    axes = recording.of_kind(ChannelKind.ACCELERATION)
    if not axes:
        raise BeatfoldError("the recording has neither a strain nor an acceleration channel")

    motion = np.array([_at_network_rate(axis) for axis in axes])
    high_pass = partial(
        band_pass, rate_hz=RATE_HZ, low_hz=_INTEGRATION_HIGH_PASS_HZ, high_hz=None, order=2, pad=9
    )
    motion = high_pass(motion)
    for _ in range(2):
        motion = high_pass(np.cumsum(motion, axis=1) / RATE_HZ)

    # The main direction of the motion, turned so that it falls in systole as a strain does.
    along = StrainTrace(np.linalg.svd(motion, full_matrices=False)[0][:, 0] @ motion, systoles_s)
    in_systole = along.mask(np.arange(len(along.strain)) / RATE_HZ)
    return replace(along, strain=-np.sign(np.gradient(along.strain) @ in_systole) * along.strain)


def pressure_trace(pressure: Channel) -> StrainTrace:
    """The pressure turned over: a clean trace of quite another shape."""
    pressures = _at_network_rate(pressure)
    return StrainTrace(-pressures, _systoles(pressures))


def simulated_trace(seed: int, duration_s: float, *, irregular: bool) -> StrainTrace:
    """A wall of its own, at 40 to 200 beats a minute."""
    rng = np.random.default_rng([seed, irregular])
    at = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=seed % 24)
    rate_bpm = np.exp(rng.uniform(np.log(40), np.log(150 if irregular else 200)))
    state = replace(
        physiology(Pig("wall", seed), at),
        heart_rate_bpm=rate_bpm,
        systole_ms=rng.uniform(230, 330) * (90 / rate_bpm) ** 0.6,
        interval_sd_ms=rng.uniform(0, 0.05) * 60_000 / rate_bpm,
        ectopic_share=rng.choice([0, 0.04]),
    )

    rhythm = (irregular_rhythm if irregular else sinus_rhythm)(state, duration_s, rng)
    wall = wall_strain(Timeline(RATE_HZ, duration_s), rhythm, state, rng, rng)
    return StrainTrace(wall.strain_ue, wall.systoles_s)


def heartless_trace(seed: int, duration_s: float) -> StrainTrace:
    """Noise of some colour, and often breathing, with no heart in it."""
    rng = np.random.default_rng([seed, 2])
    timeline = Timeline(RATE_HZ, duration_s)
    low_hz, high_hz = np.exp(rng.uniform(np.log([0.02, 0.8]), np.log([0.5, 100])))
    noise = band_noise(timeline, rng, low_hz, high_hz, order=int(rng.integers(1, 3)))
    breathing = np.sin(2 * np.pi * rng.uniform(0.1, 0.45) * timeline.time_s + rng.uniform(0, 2 * np.pi))
    return StrainTrace(noise + rng.choice([0, 1, 5, 30]) * breathing, np.empty((0, 2)))


def _at_network_rate(channel: Channel) -> Floats:
    values = channel.values()
    if not np.isfinite(values).all():
        raise BeatfoldError(f"the channel {channel.name!r} has gaps; training needs whole recordings")
    if channel.rate_hz > RATE_HZ:
        values = band_pass(values, channel.rate_hz, None, RATE_HZ / 3, order=4, pad=15)
    time_s = np.arange(int(channel.duration_s * RATE_HZ)) / RATE_HZ
    return np.interp(time_s, np.arange(len(values)) / channel.rate_hz, values)


def _systoles(pressure: Floats) -> Floats:
    """As in the paper: from the steepest rise before each pulse's peak to the steepest fall after it."""
    smooth = band_pass(pressure, RATE_HZ, None, _PRESSURE_LOW_PASS_HZ, order=2, pad=9)
    usual_pulse = np.subtract(*np.quantile(smooth, [0.95, 0.05]))
    peaks, _ = signal.find_peaks(smooth, prominence=_WEAKEST_PULSE_SHARE * usual_pulse)

    slope = np.gradient(smooth)
    bounds = [0, *peaks, len(smooth)]
    edges = [
        (before + slope[before:peak].argmax(), peak + slope[peak:after].argmin())
        for before, peak, after in zip(bounds, bounds[1:], bounds[2:], strict=False)
    ]
    return np.asarray(np.array(edges).reshape(-1, 2) / RATE_HZ)
