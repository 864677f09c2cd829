"""Spike2's text dump, which lists one channel after another. It is recognised so as to say how to export."""

from beatfold.errors import FormatError
from beatfold.formats.options import ReadOptions
from beatfold.formats.text.layout import Layout
from beatfold.formats.text.lines import LineBlock

_SECTIONS = ('"INFORMATION"', '"SUMMARY"', '"CHANNEL"')
_JUDGED_LINES = 200


def describe(head: LineBlock, options: ReadOptions) -> Layout | None:
    lines = head.lines[:_JUDGED_LINES]
    if lines[0].startswith(_SECTIONS) and any(line.startswith('"START"') for line in lines):
        raise FormatError(
            "it is a Spike2 text dump, with one channel after another; "
            "in Spike2, export it as Spreadsheet Text or as MATLAB data"
        )
    return None
