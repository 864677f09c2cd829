"""BioSPPy's "Simple Text Format": lines of `# Key:= value`, then a column for each label."""

import re
from contextlib import suppress
from itertools import takewhile

from beatfold.errors import FormatError
from beatfold.formats.options import ReadOptions
from beatfold.formats.text.cells import SPACES
from beatfold.formats.text.clock import parse_time
from beatfold.formats.text.layout import Heading, Layout, layout_below
from beatfold.formats.text.lines import LineBlock
from beatfold.formats.text.stated_rate import stated_rate_hz
from beatfold.formats.units import known_unit, split_unit

_ENTRY = re.compile(r"#\s*([^:]+):=(.*)")


def describe(head: LineBlock, options: ReadOptions) -> Layout | None:
    # A spreadsheet that saved the file again may have quoted and padded these lines.
    unquoted = (line.replace('"', "").strip().rstrip(",;") for line in head.lines)
    header = list(takewhile(lambda line: line[:2] in ("# ", "#", ""), unquoted))
    entries = {found[1].casefold(): found[2].strip() for found in map(_ENTRY.fullmatch, header) if found}
    if "sampling rate (hz)" not in entries or len(header) == len(head.lines):
        return None

    first_row = head.lines[len(header)].rstrip()
    delimiter = next((mark for mark in "\t;" if mark in first_row), None)
    delimiter = delimiter or ("," if "," in first_row and "." in first_row else SPACES)
    width = len(first_row.split() if delimiter == SPACES else first_row.rstrip(delimiter).split(delimiter))

    headings = []
    labels, units = (_for_columns(entries.get(key, ""), width) for key in ("labels", "units"))
    for number, (label, unit) in enumerate(zip(labels, units, strict=True), 1):
        title = f"{label} {number}" if label and labels.count(label) > 1 else label
        name, own_unit = split_unit(title)
        headings.append(Heading(title, name, own_unit or known_unit(unit) or unit))

    started_at = None
    with suppress(FormatError):
        started_at = parse_time(entries.get("date", ""), options.date_order)

    rate_hz = stated_rate_hz(entries["sampling rate (hz)"])
    return layout_below(
        head, len(header), delimiter, headings, format="BioSPPy text", rate_hz=rate_hz, started_at=started_at
    )


def _for_columns(value: str, width: int) -> list[str]:
    """One word for each column. A single word is for them all, and a list that does not fit is for none."""
    for separator in ("\t", ";", ",", None):
        if len(words := value.split(separator)) == width:
            return [word.strip() for word in words]
    return [value if len(value.split()) == 1 else ""] * width
