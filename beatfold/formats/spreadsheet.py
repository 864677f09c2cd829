"""Cells for CSV that a spreadsheet opens without running any of it."""

import re

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def cell(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe. Numbers stay numbers."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, str):
        return value

    # Where the comma is the decimal mark, a spreadsheet starts a new cell at a semicolon, quoted or not.
    pieces = re.split(r"(?<=[;\t\r\n])", value)
    return "".join(
        f"'{piece}" if piece.lstrip(' "').startswith(_FORMULA_STARTS) else piece for piece in pieces
    )
