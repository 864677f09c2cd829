"""A marker's last days as a small line."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

WIDTH, HEIGHT = 80, 28

_MARGIN = 3

# The height spans at least this share of the usual value, so that a steady animal's line is flat.
_LEAST_SPAN = 0.4


@dataclass(frozen=True)
class Sparkline:
    """`path` is SVG's. The last value is at `x` and `y`."""

    path: str
    x: float
    y: float
    last: float
    age_days: int  # of the last value, before the last day


def sparkline(values: Sequence[float | None]) -> Sparkline:
    """At least one of the values is known. A day with none breaks the line."""
    known = {place: value for place, value in enumerate(values) if value is not None}
    low, high = min(known.values()), max(known.values())
    span = max(high - low, _LEAST_SPAN * abs(median(known.values()))) or 1.0

    steps = []
    for place, value in known.items():
        x = round(_MARGIN + (WIDTH - 2 * _MARGIN) * place / (len(values) - 1), 1)
        y = round(HEIGHT / 2 - (HEIGHT - 2 * _MARGIN) * (value - (low + high) / 2) / span, 1)
        steps.append(f"L{x} {y}" if place - 1 in known else f"M{x} {y}h0")
    return Sparkline("".join(steps), x, y, value, len(values) - 1 - place)
