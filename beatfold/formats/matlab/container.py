"""The variables in a MAT-file of level 4 or 5, after MathWorks' "MAT-File Format".

SciPy's reader is not used: a damaged file can crash its process, which may be the API's.

Numbers become arrays without their axes of length 1, text becomes a string or a list of them, a struct
becomes a dict, and a cell array a list. Anything else becomes None.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from beatfold.errors import FormatError, LimitError
from beatfold.formats.contents import Samples

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF_8 = 14, 15, 16
_ELEMENT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ELEMENT_TYPES |= {_UTF_8: "u1", 17: "u2", 18: "u4"}
_LEVEL_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")

_CELL, _STRUCT, _CHARACTERS = 1, 2, 4
_NUMERIC_CLASSES = range(6, 16)
_IS_COMPLEX = 0x800

# A recording needs far less. What lies beyond these is passed over.
_MAX_DEPTH = 6
_MAX_VALUES = 20_000
_MAX_CHARACTERS = 1 << 18


def read_variables(content: bytes, max_bytes: int) -> dict[str, Any]:
    """`max_bytes` limits the variables once they are unpacked."""
    if content.startswith(b"MATLAB 7.3"):
        raise FormatError("it is a MATLAB 7.3 file; in MATLAB, save it again with save(name, '-v7')")
    try:
        if 0 in content[:4]:
            return dict(islice(_level_4(memoryview(content)), _MAX_VALUES))
        if (mark := content[_HEADER_BYTES - 2 : _HEADER_BYTES]) not in (b"IM", b"MI"):
            raise FormatError("it is no MATLAB file")
        reader = _Level5("<" if mark == b"IM" else ">", max_bytes)
        return dict(reader.variables(memoryview(content)[_HEADER_BYTES:]))
    except (ValueError, IndexError, KeyError, OverflowError, struct.error, zlib.error):
        raise FormatError("it is a MATLAB file that is damaged or cut short") from None


def _level_4(rest: memoryview) -> Iterator[tuple[str, Any]]:
    while rest:
        order = "<" if int.from_bytes(rest[:4], "little") < 1000 else ">"
        code, rows, columns, is_complex, name_length = struct.unpack_from(f"{order}5I", rest)
        sample_type = np.dtype(order + _LEVEL_4_TYPES[code // 10 % 10])

        start = 20 + name_length
        values = np.frombuffer(rest, sample_type, rows * columns, start).reshape(columns, rows).T
        value = None if is_complex else _text(values) if code % 10 == 1 else values.squeeze()
        yield _name(rest[20:start]), value
        rest = rest[start + values.nbytes * (2 if is_complex else 1) :]


class _Level5:
    def __init__(self, order: str, max_bytes: int) -> None:
        self._order, self._max_bytes = order, max_bytes
        self._unpacked_bytes = self._value_count = 0

    def variables(self, content: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, body in islice(self._elements(content), _MAX_VALUES):
            if kind == _COMPRESSED:
                ((kind, body),) = islice(self._elements(self._unpack(body)), 1)
            if kind == _MATRIX:
                name, value = self._matrix(body, 0)
                yield from [(name, value)] if name else []

    def _unpack(self, body: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        unpacked = stream.decompress(body, self._max_bytes - self._unpacked_bytes + 1)
        self._unpacked_bytes += len(unpacked)
        if self._unpacked_bytes > self._max_bytes:
            raise LimitError(f"its variables take more than the limit of {self._max_bytes} bytes")
        if not stream.eof:
            raise ValueError("the stream has no end")
        return memoryview(unpacked)

    def _elements(self, rest: memoryview) -> Iterator[tuple[int, memoryview]]:
        while rest:
            kind, size = struct.unpack_from(f"{self._order}II", rest)
            if kind >> 16:  # up to four bytes are packed into the tag
                yield kind & 0xFFFF, rest[4:8][: kind >> 16]
                rest = rest[8:]
            elif 8 + size > len(rest):
                raise ValueError("an element runs past its end")
            else:
                yield kind, rest[8 : 8 + size]
                rest = rest[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]

    def _matrix(self, body: memoryview, depth: int) -> tuple[str, Any]:
        self._value_count += 1
        if not body or depth > _MAX_DEPTH or self._value_count > _MAX_VALUES:
            return "", None

        parts = list(islice(self._elements(body), _MAX_VALUES))
        flags = int(self._numbers(*parts[0])[0])
        kind = flags & 0xFF
        if flags & _IS_COMPLEX or kind not in (_CELL, _STRUCT, _CHARACTERS, *_NUMERIC_CLASSES):
            return "", None

        shape, name = [int(length) for length in self._numbers(*parts[1])[:32]], _name(parts[2][1])
        if math.prod(shape) <= 0:
            return name, "" if kind == _CHARACTERS else None
        if kind == _CELL:
            return name, _alone([self._matrix(cell, depth + 1)[1] for _, cell in parts[3:]])
        if kind == _STRUCT:
            return name, _alone(self._structs(parts[3:], depth))

        values = self._numbers(*parts[3])
        if parts[3][0] == _UTF_8:
            values = np.frombuffer(str(parts[3][1], "utf-8", "replace").encode("utf-32-le"), "<u4")
        values = values.reshape(shape, order="F")
        return name, _text(values) if kind == _CHARACTERS else values.squeeze()

    def _structs(self, parts: list[tuple[int, memoryview]], depth: int) -> list[dict[str, Any]]:
        width, names = int(self._numbers(*parts[0])[0]), parts[1][1]
        fields = [_name(names[at : at + width]) for at in range(0, len(names), max(width, 1))[:_MAX_VALUES]]
        values = [self._matrix(value, depth + 1)[1] for _, value in parts[2:]]
        starts = range(0, len(values), max(len(fields), 1))
        return [dict(zip(fields, values[at : at + len(fields)], strict=False)) for at in starts]

    def _numbers(self, kind: int, body: memoryview) -> Samples:
        return np.frombuffer(body, self._order + _ELEMENT_TYPES[kind])


def _name(field: memoryview) -> str:
    return "".join(filter(str.isprintable, bytes(field[:64]).partition(b"\0")[0].decode("latin-1")))


def _text(codes: Samples) -> Any:
    if codes.ndim != 2 or max(codes.size, len(codes)) > _MAX_CHARACTERS:
        return None
    return _alone(["".join(chr(int(code)) for code in row if code) for row in codes.tolist()])


def _alone(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else items
