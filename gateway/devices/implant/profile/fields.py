"""The pieces that the profile's values are made of: little-endian numbers, text and checksums."""

import struct
import zlib
from typing import Any

from beatfold.errors import FormatError

_TEXT_LENGTH = struct.Struct("<H")
_CHECKSUM = struct.Struct("<I")

CHECKSUM_BYTES = _CHECKSUM.size


class ProfileError(FormatError):
    """An implant sent bytes that the profile does not allow."""


class Reader:
    """Takes fields from the front of a value, which `what` names in errors."""

    def __init__(self, data: bytes | bytearray, what: str) -> None:
        self._rest = memoryview(data)
        self._what = what

    def take(self, length: int) -> memoryview:
        if length > len(self._rest):
            raise ProfileError(f"{self._what} is cut short: {len(self._rest)} bytes left, expected {length}")
        taken, self._rest = self._rest[:length], self._rest[length:]
        return taken

    def numbers(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack(self.take(layout.size))

    def text(self) -> str:
        (length,) = self.numbers(_TEXT_LENGTH)
        try:
            text = str(self.take(length), "utf-8")
        except UnicodeDecodeError as error:
            raise ProfileError(f"{self._what} holds text that is not UTF-8") from error

        if not text.isprintable():
            raise ProfileError(f"{self._what} holds the text {text[:40]!r}; expected printable characters")
        return text

    def rest(self) -> bytes:
        return bytes(self.take(len(self._rest)))


def encode_text(text: str) -> bytes:
    encoded = text.encode()
    return _TEXT_LENGTH.pack(len(encoded)) + encoded


def seal(content: bytes) -> bytes:
    """The content followed by its CRC-32."""
    return content + _CHECKSUM.pack(zlib.crc32(content))


def unseal(data: bytes, what: str) -> Reader:
    """A reader of the content, once its CRC-32 is found to be right."""
    content = data[:-CHECKSUM_BYTES]
    if seal(content) != data:
        raise ProfileError(f"{what} is corrupt: its checksum does not match")
    return Reader(content, what)
