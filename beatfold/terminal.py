"""Text for a terminal: escaping of untrusted names, and tables."""

from collections.abc import Iterable, Sequence

Rows = Iterable[Sequence[object]]


def printable(text: str) -> str:
    """Escape control characters, so that a name cannot forge a line or drive the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def columns(rows: Rows) -> str:
    """Left-aligned columns, two spaces apart."""
    return "\n".join("  ".join(row).rstrip() for row in _padded(rows))


def markdown(header: Sequence[str], rows: Rows) -> str:
    """A Markdown table, padded so that it reads as well in a terminal."""
    escaped = ([str(cell).replace("|", r"\|") for cell in row] for row in (header, *rows))
    titles, *body = _padded(escaped, min_width=3)
    rule = ["-" * len(title) for title in titles]
    return "\n".join(f"| {' | '.join(row)} |" for row in (titles, rule, *body))


def _padded(rows: Rows, min_width: int = 0) -> list[list[str]]:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(min_width, *map(len, column)) for column in zip(*cells, strict=True)]
    return [list(map(str.ljust, row, widths)) for row in cells]
