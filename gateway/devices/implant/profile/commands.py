"""What the gateway writes to the control characteristic. Every command is safe to repeat."""

import struct
from dataclasses import astuple, dataclass
from typing import ClassVar

from gateway.devices.implant.profile.fields import ProfileError, Reader

# BlueZ silently loses notifications from a longer burst.
MAX_WINDOW_PACKETS = 64

_HEAD = struct.Struct("<BB")


@dataclass(frozen=True)
class Command:
    OPCODE: ClassVar[int]
    ARGUMENTS: ClassVar[struct.Struct] = struct.Struct("<")

    def encode(self, token: int) -> bytes:
        """The implant puts `token` in each packet that it sends in answer."""
        return _HEAD.pack(self.OPCODE, token) + self.ARGUMENTS.pack(*astuple(self))


@dataclass(frozen=True)
class List(Command):
    OPCODE = 0x01
    ARGUMENTS = struct.Struct("<I")

    first_number: int


@dataclass(frozen=True)
class Read(Command):
    OPCODE = 0x02
    ARGUMENTS = struct.Struct("<IIIB")

    number: int
    offset: int
    length: int
    max_packets: int = MAX_WINDOW_PACKETS


@dataclass(frozen=True)
class Acknowledge(Command):
    """The only way to delete a recording."""

    OPCODE = 0x03
    ARGUMENTS = struct.Struct("<II")

    number: int
    checksum: int


@dataclass(frozen=True)
class Abort(Command):
    OPCODE = 0x04


@dataclass(frozen=True)
class GetTime(Command):
    OPCODE = 0x05


@dataclass(frozen=True)
class SetTime(Command):
    """At `ticks_ms` the time was `unix_ms`. Said this way, a late or repeated command is still right."""

    OPCODE = 0x06
    ARGUMENTS = struct.Struct("<Qq")

    ticks_ms: int
    unix_ms: int


@dataclass(frozen=True)
class GetSchedule(Command):
    OPCODE = 0x07


@dataclass(frozen=True)
class SetSchedule(Command):
    OPCODE = 0x08
    ARGUMENTS = struct.Struct("<IIH")

    revision: int
    interval_s: int
    duration_s: int


@dataclass(frozen=True)
class Record(Command):
    """Make one extra recording now. Optional. A repeat with the same `request` makes no second one."""

    OPCODE = 0x09
    ARGUMENTS = struct.Struct("<I")

    request: int


COMMANDS: dict[int, type[Command]] = {
    command.OPCODE: command
    for command in (List, Read, Acknowledge, Abort, GetTime, SetTime, GetSchedule, SetSchedule, Record)
}


def decode_command(data: bytes) -> tuple[int, Command]:
    """The token and the command."""
    reader = Reader(data, "the command")
    opcode, token = reader.numbers(_HEAD)
    if opcode not in COMMANDS:
        raise ProfileError(f"the command has the unknown opcode {opcode:#04x}")

    command = COMMANDS[opcode]
    return token, command(*reader.numbers(command.ARGUMENTS))
