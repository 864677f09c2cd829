"""The sampling rate that a title row gives, such as `Sample rate: 500 Hz`."""

import re

from beatfold.errors import FormatError
from beatfold.formats.options import MAX_RATE_HZ

STATED_RATE_TOLERANCE = 0.05  # a sensor's true rate is often 2% from its nominal one

_STATEMENT = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs)(?:[ _(\[]*(?P<kilo>k?)hz)?\W{1,8}?"
    r"(?P<number>\d{1,3}(?:[ '\u00a0\u202f]\d{3})+(?!\d)|\d*[.,]?\d+(?:e[+-]?\d{1,2})?)(?![.,]?\d)"
    r"[ \t,;\"(\[]{0,4}(?P<unit>[^\W\d_]*)",
    re.IGNORECASE,
)
_PERIODS_S = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6}
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d?[.,]\d{3}")


def stated_rates_hz(lines: list[str]) -> list[float]:
    """Every rate that the lines may mean. There are several if they disagree, or for `1.000 Hz`."""
    statements = (found for line in lines for found in _STATEMENT.finditer(line[:200]))
    rates_hz = (rate_hz for statement in statements for rate_hz in _readings_hz(statement))
    return list(dict.fromkeys(rate_hz for rate_hz in rates_hz if 0 < rate_hz <= MAX_RATE_HZ))


def stated_rate_hz(value: str) -> float:
    """The value of a header's own key for the rate."""
    if not (rates_hz := stated_rates_hz([f"fs {value}"])):
        raise FormatError(f"its header gives the rate as {value[:40]!r}; expected a number of Hz")
    return rates_hz[0]


def _readings_hz(statement: re.Match[str]) -> list[float]:
    text, unit = statement["number"].lstrip(","), statement["unit"].casefold()
    number = float(re.sub(r"[\s']", "", text).replace(",", "."))
    if unit in _PERIODS_S:
        return [round(1 / (number * _PERIODS_S[unit]), 6)] if number else []
    if statement["kilo"] or unit in ("k", "khz", "ks", "ksps", "ksa", "kilohertz"):
        return [1000 * number]
    return [number, 1000 * number] if _THOUSANDS_OR_DECIMALS.fullmatch(text) else [number]
