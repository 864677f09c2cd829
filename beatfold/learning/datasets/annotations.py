"""WFDB's annotation files, as PhysioNet's annot(5) describes them."""

from dataclasses import dataclass, replace
from pathlib import Path

from beatfold.errors import FormatError

# The symbol of each code from 0, as in WFDB's ecgcodes.h. A space is a code with no meaning.
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_SKIP, _AUX = 59, 63
_NOTE = '"'

BEATS = frozenset("NLRBAaJSVrFejnE/fQ?")


@dataclass(frozen=True)
class Annotation:
    time_s: float
    symbol: str
    text: str = ""


def read_annotations(path: Path, rate_hz: float) -> list[Annotation]:
    """`rate_hz` is the record's. Each word has a code in its top 6 bits, and samples since the last below."""
    content, place, sample = path.read_bytes(), 0, 0
    found: list[Annotation] = []

    def word(at: int) -> int:
        return int.from_bytes(content[at : at + 2], "little")

    while place < len(content) and word(place):
        code, number = divmod(word(place), 1024)
        place += 2
        if code == _SKIP:
            sample += int.from_bytes(
                content[place + 2 : place + 4] + content[place : place + 2], "little", signed=True
            )
            place += 4
        elif code == _AUX and found:
            found[-1] = replace(
                found[-1], text=content[place : place + number].decode("latin-1").strip("\0 ")
            )
            place += number + number % 2
        elif code < _SKIP:
            sample += number
            found.append(Annotation(sample / rate_hz, _SYMBOLS[code : code + 1] or " "))

    if place + 2 > len(content):
        raise FormatError(f"{path} is cut short: it lacks the mark that ends an annotation file")
    return [own for own in found if own.symbol not in (" ", _NOTE)]
