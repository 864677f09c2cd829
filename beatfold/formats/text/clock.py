"""Dates and times of day, as people and loggers write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache

from beatfold.errors import FormatError
from beatfold.formats.options import DateOrder
from beatfold.formats.text.cells import plain

DAY_S = 86_400
UNIX_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001
SPREADSHEET_DAYS = (20_000, 80_000)  # the years 1954 to 2119

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MAX_LENGTH = 60
_TIME = re.compile(
    r"(?<![\d:])(?P<first>\d{1,3}):(?P<second>[0-5]\d)(?::(?P<third>[0-6]\d))?(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: ?(?P<utc>z|utc|gmt)?(?P<offset>[+-]\d\d(?::?\d\d)?)?)(?![\d:])",
    re.IGNORECASE | re.ASCII,
)
_DAYS = re.compile(r"(\d{1,3}) days?,? ", re.ASCII)  # before an elapsed time, as pandas and Python write it
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})[-/., ] ?(\d{1,4})", re.ASCII)


@dataclass(frozen=True)
class Stamp:
    """What one cell says: a date, a time of day, or both."""

    date_text: str
    seconds: float | None
    offset_s: int | None
    period_s: int = DAY_S  # after which a time without a date starts again


def split_stamp(cell: str) -> Stamp | None:
    """None for a cell that is no date or time."""
    text = plain(cell).strip("[]").lower()
    if len(text) > _MAX_LENGTH:
        return None

    days = _DAYS.match(text)
    text = text[days.end() :] if days else text
    time = _TIME.search(text)
    date_text = (text[: time.start()] + text[time.end() :]).strip(" ,t_") if time else text
    if not (_DATE.fullmatch(date_text) if date_text else time):
        return None
    if time is None:
        return Stamp(date_text, None, None)

    fraction = float(f"0.{time['fraction'] or 0}")
    first, second = int(time["first"]), int(time["second"])
    if time["third"] is None and not date_text and not time["half"]:
        return Stamp("", first * 60 + second + fraction, None, period_s=3600)

    hour = first % 12 + (12 if time["half"] == "p" else 0) if time["half"] else first
    hour += 24 * int(days[1]) if days else 0
    offset_s = 0 if time["utc"] else None
    if offset := time["offset"]:
        digits = offset[1:].replace(":", "")
        offset_s = (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60) * (-1 if offset[0] == "-" else 1)
    return Stamp(date_text, hour * 3600 + second * 60 + int(time["third"] or 0) + fraction, offset_s)


@lru_cache(maxsize=64)
def parse_date(text: str, order: DateOrder | None) -> date:
    readings = _readings(text)
    if order and len(readings) == 2:
        return readings[order]
    if order and readings.keys() == {"dmy", "mdy"} - {order}:
        raise FormatError(f"{text!r} is no date in the order {order}; --date-order sets the order")
    if not readings:
        raise FormatError(f"{text!r} is no date; expected one such as 2026-03-31")
    if len(set(readings.values())) > 1 and "." not in text:  # dots are written only with the day first
        raise FormatError(f"{text!r} may have the day or the month first; --date-order dmy or mdy says which")
    return next(iter(readings.values()))


def find_date_order(cells: Iterable[str]) -> DateOrder | None:
    """The order shown by the first date that can be read in only one."""
    for cell in cells:
        if (stamp := split_stamp(cell)) and stamp.date_text:
            orders = list(_readings(stamp.date_text))
            if orders in (["dmy"], ["mdy"]):
                return "dmy" if orders == ["dmy"] else "mdy"
    return None


def parse_time(text: str, date_order: DateOrder | None = None) -> datetime:
    """A date with or without a time of day. It has a zone only if the text gives one."""
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        stamp = split_stamp(text)

    if (
        stamp is None
        or not stamp.date_text
        or (stamp.seconds or 0) > DAY_S
        or abs(stamp.offset_s or 0) >= DAY_S
    ):
        raise FormatError(
            f"{text[:_MAX_LENGTH]!r} is no time; expected one such as 2026-03-31T14:00:00+02:00"
        )
    zone = None if stamp.offset_s is None else timezone(timedelta(seconds=stamp.offset_s))
    midnight = datetime.combine(parse_date(stamp.date_text, date_order), datetime.min.time(), zone)
    return midnight + timedelta(seconds=stamp.seconds or 0)


def _readings(text: str) -> dict[str, date]:
    """Each order in which the text is a date."""
    if not (match := _DATE.fullmatch(text)):
        return {}

    first, second, third = match[1], match[3], match[4]
    if len(first) == 4 and first.isdigit():
        candidates = {"ymd": (first, second, third)}
    elif not (first.isdigit() and second.isdigit()):
        candidates = {"named": (third, second, first) if first.isdigit() else (third, first, second)}
    else:
        candidates = {"dmy": (third, second, first), "mdy": (third, first, second)}

    readings = {}
    for order, (year, month, day) in candidates.items():
        try:
            full_year = int(year) + (0 if len(year) > 2 else 1900 if int(year) >= 70 else 2000)
            month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            if 1900 <= full_year < 9000:
                readings[order] = date(full_year, month_number, int(day))
        except ValueError:
            continue
    return readings
