"""The shapes and noises that simulated signals are made of."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beatfold.recording import Floats


@dataclass(frozen=True)
class Timeline:
    """The instants at which one channel is sampled."""

    rate_hz: float
    duration_s: float

    @property
    def count(self) -> int:
        return round(self.rate_hz * self.duration_s)

    @cached_property
    def time_s(self) -> Floats:
        return np.arange(self.count) / self.rate_hz

    def span(self, start_s: float, end_s: float) -> slice:
        """The samples in a span of time, which may lie partly or wholly outside."""
        first, last = (min(max(math.ceil(t * self.rate_hz), 0), self.count) for t in (start_s, end_s))
        return slice(first, last)

    def events(self, per_min: float, rng: np.random.Generator) -> Iterator[float]:
        """The times of things that happen at random."""
        yield from rng.uniform(0, self.duration_s, rng.poisson(per_min * self.duration_s / 60))


def bell(time_s: Floats, centre_s: float, width_s: float) -> Floats:
    return np.exp(-0.5 * ((time_s - centre_s) / width_s) ** 2)


def ramp(time_s: Floats, start_s: float, length_s: float) -> Floats:
    """A smooth step from 0 to 1."""
    return np.sin(np.pi / 2 * np.clip((time_s - start_s) / length_s, 0, 1)) ** 2


def burst(progress: Floats, rise: float = 0.2) -> Floats:
    """An envelope over `progress` from 0 to 1, with its peak at `rise`."""
    progress = np.clip(progress, 0, 1)
    return np.sin(np.pi / 2 * np.minimum(progress / rise, (1 - progress) / (1 - rise)))


def direction(rng: np.random.Generator) -> Floats:
    vector = rng.standard_normal(3)
    return vector / np.linalg.norm(vector)


def band_noise(
    timeline: Timeline,
    rng: np.random.Generator,
    low_hz: float,
    high_hz: float,
    *,
    unit_band_hz: tuple[float, float] = (0, math.inf),
    order: int = 2,
) -> Floats:
    """Gaussian noise that fades outside its band, with an RMS of 1 within `unit_band_hz`."""
    length = 1 << max(timeline.count - 1, 255).bit_length()
    top_hz = min(timeline.rate_hz / 2, 8 * high_hz)
    frequency_hz = np.arange(1, max(int(top_hz * length / timeline.rate_hz), 2)) * timeline.rate_hz / length
    gain = (1 + (low_hz / frequency_hz) ** (2 * order) + (frequency_hz / high_hz) ** (2 * order)) ** -0.5

    within = (frequency_hz >= unit_band_hz[0]) & (frequency_hz <= unit_band_hz[1])
    gain *= length / (2 * np.linalg.norm(gain[within]))
    spectrum = gain * rng.standard_normal(2 * len(gain)).view(np.complex128)
    return np.fft.irfft(np.concatenate([[0], spectrum]), length)[: timeline.count]


def wake_up(timeline: Timeline, rng: np.random.Generator) -> Floats:
    """The amplifier's swing as the implant wakes: about 1 at first, and gone after 5 s."""
    swing = np.zeros(timeline.count)
    early = timeline.span(0, 10)
    time_s = timeline.time_s[early]
    swing[early] = 0.8 * np.exp(-time_s / rng.uniform(0.25, 0.35)) + 0.2 * np.exp(
        -time_s / rng.uniform(0.8, 1.1)
    )
    return float(rng.choice([-1, 1])) * swing


def upsample(values: Floats, factor: int) -> Floats:
    """Lanczos interpolation to `factor` times the rate."""
    reach = 4
    distance = np.arange(-reach, reach + 1)[:, None] - np.arange(factor) / factor
    weights = np.sinc(distance) * np.sinc(distance / (reach + 1))
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1)
    interpolated: Floats = np.ascontiguousarray(neighbours) @ (weights / weights.sum(axis=0))
    return interpolated.ravel()
