"""From bytes to text, whichever program saved them."""

import codecs
import re
from dataclasses import dataclass

from beatfold.errors import FormatError, UnknownFormatError
from beatfold.formats.options import check_encoding

_WESTERN_CODE_PAGE = "cp1252"

# UTF-32's marks come first, because one of them begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Encoding:
    """`guessed` is true of a code page, because no file says which one it is in."""

    name: str
    guessed: bool = False

    @property
    def notes(self) -> tuple[str, ...]:
        note = "it is not UTF-8, and is read as Windows-1252; --encoding names another code page"
        return (note,) if self.guessed else ()


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: Encoding


def decode_text(data: bytes, encoding: str | None = None) -> Decoded:
    """A whole file's text, without a byte-order mark and with `\\n` for every line end."""
    found = detect_encoding(data, encoding, is_whole=True)
    try:
        text = data.decode(found.name, "replace" if found.guessed else "strict")
    except UnicodeError as error:
        raise FormatError(f"it is not valid {found.name.removesuffix('-sig')} text: {error}") from None
    return Decoded(re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a")), found)


def detect_encoding(start: bytes, encoding: str | None = None, *, is_whole: bool = False) -> Encoding:
    """The encoding of a file that starts so. A byte-order mark outranks `encoding`."""
    if encoding is not None:
        check_encoding(encoding)
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    name = marked or encoding or _unmarked_utf16(start)
    found = Encoding(name) if name else _utf8_or_code_page(start, is_whole)

    if _CONTROL.search(start[:1024].decode(found.name, "replace")):
        raise UnknownFormatError("it is not text")
    return found


def _unmarked_utf16(start: bytes) -> str | None:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    even, odd = start[0:1024:2], start[1:1024:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def _utf8_or_code_page(start: bytes, is_whole: bool) -> Encoding:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start, final=is_whole)
    except UnicodeDecodeError:
        return Encoding(_WESTERN_CODE_PAGE, guessed=True)
    return Encoding("utf-8")
