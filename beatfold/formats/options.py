"""What a person can say about a file that the file does not say itself."""

import codecs
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from beatfold.errors import SettingsError
from beatfold.recording import ChannelKind

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]

TIME = "time"  # the role of a table's column that is no channel
MAX_RATE_HZ = 400_000.0  # above the fastest audio


@dataclass(frozen=True)
class Choice:
    """What one channel is to be taken for: a `ChannelKind` or `TIME`, and perhaps its unit."""

    role: str
    unit: str | None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is one of the command's flags.

    `channels` maps a channel's name, or its number from 1, to `KIND` or `KIND:UNIT`.
    """

    rate_hz: float | None = None
    channels: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not (math.isfinite(self.rate_hz) and 0 < self.rate_hz <= MAX_RATE_HZ):
            raise SettingsError(
                f"--rate is {self.rate_hz:g}; expected above 0 and at most {MAX_RATE_HZ:g} Hz"
            )
        if self.date_order not in (None, "dmy", "mdy"):
            raise SettingsError(f"--date-order is {self.date_order!r}; expected dmy or mdy")
        if self.decimal not in (None, ".", ","):
            raise SettingsError(f"--decimal is {self.decimal!r}; expected . or ,")
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.timezone is not None:
            _zone(self.timezone)
        for name, choice in self.channels.items():
            _parse_choice(name, choice)

    @property
    def zone(self) -> ZoneInfo | None:
        return None if self.timezone is None else _zone(self.timezone)

    def choice(self, *names: str) -> Choice | None:
        """What was chosen for a channel that goes by any of these names, in any case."""
        known = {name.casefold() for name in names}
        for name, choice in self.channels.items():
            if name.strip().casefold() in known:
                return _parse_choice(name, choice)
        return None


def parse_channels(choices: Iterable[str]) -> dict[str, str]:
    """`ReadOptions.channels` from choices that are written as `NAME=KIND`."""
    kinds = {}
    for choice in choices:
        name, _, kind = choice.rpartition("=")
        if not name.strip():
            raise SettingsError(f"--channel is {choice!r}; expected NAME=KIND, such as A2=ecg")
        kinds[name] = kind
    return kinds


def check_encoding(name: str) -> None:
    try:
        codecs.lookup(name)
        "a".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        raise SettingsError(f"--encoding is {name!r}; expected a name such as utf-8 or cp1250") from None


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise SettingsError(f"--timezone is {name!r}; expected a name such as Europe/Paris or UTC") from None


def _parse_choice(name: str, choice: str) -> Choice:
    role, _, unit = choice.partition(":")
    role = role.strip().casefold()
    role = {"acc": ChannelKind.ACCELERATION.value}.get(role, role)
    if role not in (*ChannelKind, TIME):
        raise SettingsError(
            f"--channel takes {name!r} for {role!r}; expected one of {', '.join(ChannelKind)} or {TIME}"
        )
    return Choice(role, unit.strip() or None)
