"""A `.mat` file whose signals are vectors or matrices, with their rate, names and units beside them.

This covers what people save by hand, and the exports of AcqKnowledge, Spike2 and PhysioZoo.
"""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.container import FILE_LIMITS
from beatfold.formats.contents import Contents, Samples, Signal
from beatfold.formats.kinds import kind_of, sensor_in
from beatfold.formats.matlab.values import numbers_in, signal_of, texts_in
from beatfold.formats.options import ReadOptions
from beatfold.formats.spill import Column, Spill
from beatfold.formats.text.layout import Heading, is_time_name
from beatfold.formats.text.stated_rate import STATED_RATE_TOLERANCE
from beatfold.formats.text.timeline import RowTimes
from beatfold.formats.text.times import seconds_per_unit
from beatfold.formats.text.vendors import physiozoo
from beatfold.formats.units import SECONDS_PER, known_unit, split_unit
from beatfold.recording import ChannelKind

_RATE_NAME = re.compile(r"fs|sr|srate|sfreq|fsample|freq|frequency|rate|hz|sampl\w*?_?(rate|freq\w*)(_?hz)?")
_MIN_SAMPLES = 50  # a shorter array holds settings
_MAX_DEPTH = 4  # of structs within structs
_MAX_LISTED = 8

Scope = ChainMap[str, Any]  # a struct's fields by their names in lower case, then those of its parents


def find_signals(variables: Mapping[str, Any], options: ReadOptions, *, stem: str) -> Contents:
    arrays = list(_arrays(variables, "", ChainMap()))
    if not arrays:
        raise FormatError(f"it has no variable with {_MIN_SAMPLES} or more samples")

    candidates = [
        (heading, samples, name, scope)
        for name, array, scope in arrays
        if not is_time_name(name.rpartition(".")[2])
        for heading, samples in zip(_headings(name, len(array), scope), array, strict=True)
        if heading.name != "time"
    ][: FILE_LIMITS.channels + 1]

    def is_known(heading: Heading, variable: str) -> bool:
        kind = heading.kind or kind_of(heading.name, heading.unit)
        return bool(options.choice(heading.name, variable)) or kind not in (None, ChannelKind.OTHER)

    # Beside a known signal, an array of another length is something else, such as a list of beats.
    lengths = {len(samples) for heading, samples, name, _ in candidates if is_known(heading, name)}
    signals: list[Signal] = []
    notes: list[str] = []
    for heading, samples, name, scope in candidates:
        if lengths and len(samples) not in lengths:
            notes.append(f"variable {name!r} has another length, and is left out")
            continue
        signal = _timed(signal_of(heading.name, heading.unit, 1.0, samples), name, scope, options, notes)
        signals.append(replace(signal, kind=heading.kind, aliases=(name, str(len(signals) + 1))))

    if not signals:
        raise FormatError("it has no variable with samples, other than times")
    if not lengths and len(signals) == 1 and (kind := sensor_in(stem)):
        signals = [replace(signals[0], likely_kind=kind)]
    elif not lengths:
        listed = ", ".join(repr(signal.name) for signal in signals[:_MAX_LISTED])
        notes.append(
            f"no variable's name tells its sensor; name one of {listed}, "
            f"as in --channel '{signals[0].name}=ecg'"
        )

    mammal = next(iter(texts_in(arrays[0][2].get("mammal"))), "")
    return Contents("MATLAB", tuple(signals), notes=(*dict.fromkeys(notes), *physiozoo.species_notes(mammal)))


def _arrays(fields: Mapping[str, Any], prefix: str, outer: Scope) -> Iterator[tuple[str, Samples, Scope]]:
    """Each long array by its dotted name, with a row for each channel."""
    scope = outer.new_child({name.casefold(): value for name, value in fields.items()})
    for name, value in fields.items():
        if isinstance(value, dict) and len(scope.maps) <= _MAX_DEPTH:
            yield from _arrays(value, f"{prefix}{name}.", scope)
        elif (array := numbers_in(value)) is not None and array.ndim in (1, 2):
            rows = np.atleast_2d(array)
            rows = rows.T if len(rows) > rows.shape[1] else rows
            if rows.shape[1] >= _MIN_SAMPLES and 0 < len(rows) <= FILE_LIMITS.channels:
                yield prefix + name, rows, scope


def _headings(variable: str, count: int, scope: Scope) -> list[Heading]:
    own = scope.maps[0]
    described = own.get("channels")
    described = [described] if isinstance(described, dict) else described
    if (
        isinstance(described, list)
        and len(described) == count
        and all(isinstance(d, dict) for d in described)
    ):
        channels = [{key: str(value) for key, value in channel.items()} for channel in described]
        physiozoo.refuse_annotations(channels)
        return [physiozoo.heading_of(channel) for channel in channels]

    def listed(*names: str) -> list[str] | None:
        return next((texts for name in names if len(texts := texts_in(own.get(name))) == count), None)

    numbered = [variable] if count == 1 else [f"{variable} {number}" for number in range(1, count + 1)]
    is_named = kind_of(*split_unit(variable)) is not None
    titles = (
        None if is_named and count == 1 else listed("labels", "titles", "title", "names", "label")
    ) or numbered
    units = listed("units", "unit") or [""] * count

    headings = []
    for title, fallback, unit in zip(titles, numbered, units, strict=True):
        own_unit = split_unit(title)[1]
        headings.append(Heading(title, title or fallback, own_unit or known_unit(unit) or unit))
    return headings


def _timed(signal: Signal, variable: str, scope: Scope, options: ReadOptions, notes: list[str]) -> Signal:
    """At the rate that the file states, or else by its vector of times, or else at `--rate`."""
    stated_hz = _stated_rate_hz(variable, scope)
    for name, value in scope.items():
        times = numbers_in(value)
        if times is None or times.shape != (signal.count,) or not is_time_name(name):
            continue

        times = np.where(np.isfinite(times), times, np.nan)
        unit_s, note = SECONDS_PER.get(split_unit(name)[1], 0.0), ""
        if not unit_s:
            is_whole = bool((times == np.rint(times)).all())
            unit_s, note = seconds_per_unit(
                name, times[:400], stated_hz or options.rate_hz, is_whole=is_whole
            )
        column = Column(Spill())
        column.append(times * unit_s)
        timeline = RowTimes(column, None)

        notes += [note] if note else []
        if stated_hz and abs(timeline.rate_hz / stated_hz - 1) > STATED_RATE_TOLERANCE:
            notes.append(
                f"its clocks disagree: {name!r} gives {timeline.rate_hz:g} Hz "
                f"and it states {stated_hz:g} Hz; the first is used"
            )
        return timeline.place(signal)

    if not (rate_hz := stated_hz or options.rate_hz):
        raise FormatError(
            f"no variable such as `fs` gives the rate of {variable!r}; --rate HZ gives it, "
            "and a WFDB signal file needs its .hea beside it"
        )
    return replace(signal, rate_hz=rate_hz)


def _stated_rate_hz(variable: str, scope: Scope) -> float | None:
    """`fs_ecg` is the rate of `ecg`, and `fs` that of any variable. The innermost struct counts first."""
    own = variable.rpartition(".")[2].casefold()
    for fields in scope.maps:
        scalars = {
            name: float(number)
            for name, value in fields.items()
            if (number := numbers_in(value)) is not None and number.ndim == 0 and number > 0
        }
        for shortened in (lambda name: name.replace(own, "").strip("_") if own in name else "", str):
            if rates := [rate for name, rate in scalars.items() if _RATE_NAME.fullmatch(shortened(name))]:
                return rates[0]

        if "isi" in scalars:  # AcqKnowledge's interval between samples
            unit = known_unit(next(iter(texts_in(fields.get("isi_units"))), "ms")) or ""
            return round(1 / scalars["isi"] / SECONDS_PER.get(unit, 1e-3), 6)
        if interval_s := scalars.get("interval") or scalars.get("dt"):
            return round(1 / interval_s, 6)
    return None
