"""Fitting channels to EDF: one record length for every rate, 16 bits a sample, 8 characters a number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

import numpy as np
from numpy.typing import NDArray

from beatfold.errors import BeatfoldError
from beatfold.recording import Channel, Floats

DIGITAL_MIN, DIGITAL_MAX = -32_768, 32_767

_NUMBER_WIDTH = 8
_EXACT = 1e-10
# A quartz clock is no better. A channel whose stated rate would be further off is resampled.
_RATE_TOLERANCE = 20e-6
# Integer samples are copied if the header's range then moves no value by more than this part of a step.
_STEP_TOLERANCE = 0.5
_MIN_RECORD_S = 0.1
_MAX_RECORD_SAMPLES = 4_000_000  # EDFlib refuses a record of over 10 MiB
_MAX_FILE_SAMPLES = 32_000_000
_MAX_CANDIDATES = 200_000


@dataclass(frozen=True)
class RecordLayout:
    record_s: Decimal
    record_count: int


@dataclass(frozen=True)
class DigitalSignal:
    records: NDArray[np.int16]  # a row for each record
    physical_min: Decimal
    physical_max: Decimal
    gaps_s: Floats  # a row of start and end for each gap
    resampled: bool


def choose_layout(channels: Sequence[Channel]) -> RecordLayout:
    """The record length that states the rates best, then needs least padding, then is nearest to 1 s."""
    duration_s = max(channel.duration_s for channel in channels)
    slowest_hz = min(channel.rate_hz for channel in channels)
    counts = np.arange(1, min(math.ceil(max(duration_s, 1) * slowest_hz), _MAX_CANDIDATES) + 1)

    with np.errstate(all="ignore"):
        ideal_s = np.append(counts / slowest_hz, 1.0)
        places = 10.0 ** np.where(ideal_s < 10, 6, np.where(ideal_s < 100, 5, 4))
        lengths_s = np.round(ideal_s * places) / places
        samples = np.outer(lengths_s, sorted({channel.rate_hz for channel in channels}))
        error = np.abs(np.round(samples) / samples - 1).max(axis=1)
        record_counts = np.maximum(np.ceil(duration_s / lengths_s - 1e-4), 1)
        record_samples = lengths_s * sum(channel.rate_hz for channel in channels)
        file_samples = record_samples * record_counts

    fits = (
        (lengths_s >= _MIN_RECORD_S)
        & (np.round(samples).min(axis=1) >= 1)
        & (record_samples <= _MAX_RECORD_SAMPLES)
        & (file_samples <= _MAX_FILE_SAMPLES)
    )
    if not fits.any():
        raise BeatfoldError("EDF cannot hold these rates together; download the container instead")

    lengths_s, record_counts, error = lengths_s[fits], record_counts[fits], error[fits]
    grade = np.digitize(error, [_EXACT, _RATE_TOLERANCE])
    padding_s = np.round(np.abs(record_counts * lengths_s - duration_s), 6)
    best = np.lexsort((np.abs(np.log(lengths_s)), padding_s, grade))[0]
    return RecordLayout(_number(lengths_s[best], ROUND_HALF_EVEN), int(record_counts[best]))


def fit(channel: Channel, layout: RecordLayout) -> DigitalSignal:
    """EDF cannot say "no sample", so gaps and padding hold the last value. `gaps_s` says where."""
    per_record = round(channel.rate_hz * float(layout.record_s))
    rate_hz = per_record / float(layout.record_s)
    resampled = abs(rate_hz / channel.rate_hz - 1) > _RATE_TOLERANCE

    values = channel.values()
    places = np.arange(per_record * layout.record_count)
    if resampled:
        values = np.interp(places * channel.rate_hz / rate_hz, np.arange(len(values)), values, right=np.nan)
    values = np.pad(values, (0, max(0, len(places) - len(values))), constant_values=np.nan)[: len(places)]

    known = np.isfinite(values)
    edges = np.flatnonzero(np.diff(~known, prepend=False, append=False))
    held = values[np.maximum.accumulate(np.where(known, places, known.argmax()))]
    if not known.any():
        held = np.zeros(len(places))

    low, high = _own_range(channel) or _range_of(held, channel)
    digital = np.round((held - float(low)) / float(high - low) * (DIGITAL_MAX - DIGITAL_MIN) + DIGITAL_MIN)
    records = np.clip(digital, DIGITAL_MIN, DIGITAL_MAX).astype("<i2").reshape(layout.record_count, -1)
    return DigitalSignal(records, low, high, edges.reshape(-1, 2) / rate_hz, resampled)


def _own_range(channel: Channel) -> tuple[Decimal, Decimal] | None:
    """The range under which 16-bit integer samples are written unchanged, if the header can state it."""
    samples = channel.samples
    if samples.dtype.kind != "i":
        return None
    present = samples if channel.missing is None else samples[samples != channel.missing]
    if not len(present) or present.min() < DIGITAL_MIN or present.max() > DIGITAL_MAX:
        return None

    ends = [digital * channel.scale + channel.offset for digital in (DIGITAL_MIN, DIGITAL_MAX)]
    if max(map(abs, ends)) >= 10 ** (_NUMBER_WIDTH - 1) - 1:
        return None
    low, high = (_number(end, ROUND_HALF_EVEN) for end in ends)
    error = max(abs(float(low) - ends[0]), abs(float(high) - ends[1]))
    return (low, high) if error < _STEP_TOLERANCE * abs(channel.scale) and low != high else None


def _range_of(values: Floats, channel: Channel) -> tuple[Decimal, Decimal]:
    lowest, highest = float(values.min()), float(values.max())
    if max(-lowest, highest) > 1e90:
        raise BeatfoldError(f"EDF cannot hold the values of {channel.name!r}; download the container instead")

    low, high = _number(lowest, ROUND_FLOOR), _number(highest, ROUND_CEILING)
    return low, high if high > low else _number(highest + max(1.0, abs(highest)), ROUND_CEILING)


def _number(value: float, rounding: str) -> Decimal:
    """The nearest number in that direction which `spell` writes in 8 characters."""
    exact = Decimal(repr(float(value)))
    exponent = max(exact.adjusted() - _NUMBER_WIDTH, -90)
    while len(spell(rounded := exact.quantize(Decimal(1).scaleb(exponent), rounding))) > _NUMBER_WIDTH:
        exponent += 1
    return rounded


def spell(number: Decimal) -> str:
    """In plain digits, which every reader takes, unless they would keep fewer than three of its figures."""
    number = number.normalize()
    return f"{number:f}" if -3 <= number.adjusted() < _NUMBER_WIDTH - 1 else f"{number:E}"
