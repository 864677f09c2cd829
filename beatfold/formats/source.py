"""An opened recording, whose windows are read as they are asked for."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from beatfold.errors import BeatfoldError, FormatError, InvalidRecordingError, LimitError, SettingsError
from beatfold.formats.container import FILE_LIMITS
from beatfold.formats.contents import Contents, Signal
from beatfold.formats.kinds import kinds_of
from beatfold.formats.options import MAX_RATE_HZ, TIME, ReadOptions
from beatfold.formats.units import conversion
from beatfold.recording import EARLIEST_TIME, LATEST_TIME, MAX_NAME_LENGTH, Channel, ChannelKind, Recording

WINDOW_S = 30.0
MAX_WHOLE_S = 60.05  # a minute, and the sample at its very end
_MIN_LAST_WINDOW_S = 1.0  # less than this joins the window before


@dataclass(frozen=True)
class TimeRange:
    start_s: float
    end_s: float


class Source:
    """A recording in its files. `outline` is that recording without samples.

    `notes` are what the user should know of how it was read.
    """

    def __init__(self, name: str, contents: Contents, options: ReadOptions) -> None:
        self.name = name
        self.format = contents.format
        self._signals = contents.signals
        _check_limits(contents.signals)

        channels, channel_notes = _describe(contents, options)
        self.notes = (*contents.notes, *channel_notes)
        if contents.stored:
            self.outline = replace(contents.stored, channels=channels)
        else:
            recorded_at, uncertain = place_in_time(contents.started_at, options.zone)
            self.outline = Recording(channels, recorded_at=recorded_at, time_uncertain=uncertain)

    @property
    def sample_counts(self) -> tuple[int, ...]:
        return tuple(signal.count for signal in self._signals)

    @property
    def duration_s(self) -> float:
        return max((signal.count / signal.rate_hz for signal in self._signals), default=0.0)

    def spans(self) -> list[TimeRange]:
        """The whole of a recording of up to a minute, and the 30-s windows of a longer one."""
        duration_s = self.duration_s
        count = (
            1 if duration_s <= MAX_WHOLE_S else math.floor((duration_s - _MIN_LAST_WINDOW_S) / WINDOW_S) + 1
        )
        edges = [*(index * WINDOW_S for index in range(count)), duration_s]
        return [TimeRange(edges[index], edges[index + 1]) for index in range(count)]

    def window(self, start_s: float, end_s: float, *, without: ChannelKind | None = None) -> Recording:
        """Read a part. It equals `Recording.window` of the whole."""
        wanted = []
        for channel, signal in zip(self.outline.channels, self._signals, strict=True):
            first, last = (
                min(max(round(at_s * signal.rate_hz), 0), signal.count) for at_s in (start_s, end_s)
            )
            if channel.kind is not without:
                wanted.append((channel, signal, first, last))

        with naming(self.name):
            size = sum((last - first) * channel.samples.itemsize for channel, _, first, last in wanted)
            if size > FILE_LIMITS.sample_bytes:
                raise LimitError(
                    f"its samples take {size} bytes; the limit at once is {FILE_LIMITS.sample_bytes}"
                )
            channels = tuple(
                replace(channel, samples=signal.fetch(first, last)) if first < last else channel
                for channel, signal, first, last in wanted
            )
            recorded_at = self.outline.recorded_at and self.outline.recorded_at + timedelta(seconds=start_s)
            return replace(self.outline, channels=channels, recorded_at=recorded_at)

    def read(self) -> Recording:
        return self.window(0.0, self.duration_s)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Make each failure to read one line that starts with the file's name."""
    shown = name if name.isprintable() else repr(name)
    try:
        yield
    except OSError as error:
        raise FormatError(f"{shown}: {error.strerror or error}") from error
    except InvalidRecordingError as error:
        raise FormatError(f"{shown}: {error}") from error
    except BeatfoldError as error:
        raise type(error)(f"{shown}: {error}") from error


def place_in_time(time: datetime | None, zone: ZoneInfo | None) -> tuple[datetime | None, bool]:
    """The time with a zone, and whether that is a guess. A time that no clock can show is no time."""
    if time is None or not EARLIEST_TIME.year < time.year < LATEST_TIME.year - 1:
        return None, False
    if time.tzinfo:
        return time, False
    if zone is None:
        return time.replace(tzinfo=UTC), True

    # In the hour that a change of the clocks repeats or skips, a local time is not one instant.
    local = time.replace(tzinfo=zone)
    return local, local.utcoffset() != local.replace(fold=1).utcoffset()


def _check_limits(signals: tuple[Signal, ...]) -> None:
    if len(signals) > FILE_LIMITS.channels:
        raise LimitError(f"it has {len(signals)} channels; the limit is {FILE_LIMITS.channels}")
    for signal in signals:
        if not 0 < signal.rate_hz <= MAX_RATE_HZ:
            raise LimitError(
                f"it has a rate of {signal.rate_hz:g} Hz; expected above 0 and at most {MAX_RATE_HZ:g}"
            )
        if (duration_s := signal.count / signal.rate_hz) > FILE_LIMITS.duration_s:
            raise LimitError(
                f"it lasts {duration_s / 86_400:.4g} days; the limit is {FILE_LIMITS.duration_s / 86_400:g}"
            )


def _describe(contents: Contents, options: ReadOptions) -> tuple[tuple[Channel, ...], list[str]]:
    """Each signal as a channel without samples: named, of a kind, and in that kind's unit."""
    signals = contents.signals
    names = [signal.name for signal in signals] if contents.stored else _distinct_names(signals)
    known_as = [
        (name, signal.name, *(signal.aliases or [str(number)]))
        for number, (name, signal) in enumerate(zip(names, signals, strict=True), 1)
    ]
    _check_choices(options, names, [*contents.other_names, *(name for own in known_as for name in own)])

    channels, notes = [], []
    kinds = kinds_of([signal.name for signal in signals], [signal.unit for signal in signals])
    for index, (name, signal, kind) in enumerate(zip(names, signals, kinds, strict=True)):
        choice, kind = options.choice(*known_as[index]), signal.kind or kind
        if contents.stored and choice is None:
            channels.append(contents.stored.channels[index].window(0, 0))
            continue

        if choice is not None:
            if choice.role == TIME:
                raise SettingsError(
                    f"--channel takes {name!r} for the time, which only a table's column can be"
                )
            kind = ChannelKind(choice.role)
        elif kind is None and (kind := signal.likely_kind):
            notes.append(f"{name!r} is taken for {kind}; --channel '{name}=KIND' says otherwise")

        kind = kind or ChannelKind.OTHER
        unit, factor = conversion(kind, _printable((choice and choice.unit) or signal.unit))
        scale, offset = signal.scale * factor, signal.offset * factor
        samples = np.empty(0, signal.sample_type)
        channels.append(
            Channel(
                name, kind, unit, signal.rate_hz, samples, scale=scale, offset=offset, missing=signal.missing
            )
        )
    return tuple(channels), notes


def _check_choices(options: ReadOptions, names: list[str], known: list[str]) -> None:
    folded = {name.casefold() for name in known}
    for chosen in options.channels:
        if chosen.strip().casefold() not in folded:
            listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
            raise SettingsError(
                f"--channel names {chosen!r}, which it lacks; its channels are {listed or 'none'}"
            )


def _distinct_names(signals: tuple[Signal, ...]) -> list[str]:
    names: dict[str, None] = {}
    for number, signal in enumerate(signals, 1):
        name = _printable(signal.name) or f"channel {number}"
        while name in names:
            name = f"{name[: MAX_NAME_LENGTH - 20]} #{number}"
            number += len(signals)
        names[name] = None
    return list(names)


def _printable(text: str) -> str:
    cleaned = "".join(character if character.isprintable() else " " for character in text[:MAX_NAME_LENGTH])
    return cleaned.strip()
