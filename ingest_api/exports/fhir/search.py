"""FHIR's search parameters. Repeated ones must all hold, and a comma in one means "or"."""

import re
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime, timedelta

from ingest_api.dependencies import restore_plus
from ingest_api.exports.fhir import codes
from ingest_api.problems import Problem

PATIENT_PARAMETERS = {"_id": "token", "identifier": "token"}
OBSERVATION_PARAMETERS = {
    "patient": "reference",
    "subject": "reference",
    "code": "token",
    "category": "token",
    "date": "date",
}

# These only shape the answer, so the result is right whether or not they are followed.
_RESULT_PARAMETERS = {
    "_count",
    "_cursor",
    "_sort",
    "_format",
    "_pretty",
    "_total",
    "_totalMethod",
    "_summary",
    "_elements",
}

_DATE = re.compile(
    r"(?P<prefix>eq|ge|gt|le|lt|sa|eb)?(?P<year>\d{4})(?:-(?P<month>\d\d)(?:-(?P<day>\d\d)"
    r"(?P<time>T\d\d:\d\d(?P<second>:\d\d(?:\.(?P<fraction>\d{1,6}))?)?(?:Z|[+-]\d\d:\d\d)?)?)?)?"
)


def refuse_unknown(given: Iterable[str], known: Collection[str]) -> None:
    """A filter that was passed over in silence would give other animals' values."""
    for name in given:
        if name not in known and name not in _RESULT_PARAMETERS:
            raise Problem(400, "invalid", f"cannot search by {name!r}; expected {', '.join(known)}")


def alternatives(value: str) -> list[tuple[str | None, str]]:
    """Each `system|code` or bare `code` of a parameter. A backslash escapes a comma, a bar or itself."""
    found = []
    for alternative in re.findall(r"(?:\\.|[^,])+", value):
        split = re.fullmatch(r"((?:\\.|[^|\\])*)\|(.*)", alternative)
        system, code = split.groups() if split else (None, alternative)
        found.append((system, re.sub(r"\\([,|$\\])", r"\1", code)))
    return found


def markers(code: Sequence[str], category: Sequence[str]) -> tuple[str, ...]:
    def fits(parameter: str, codings: list[dict[str, str]]) -> bool:
        return not parameter or any(
            system in (None, coding["system"]) and wanted in ("", coding["code"])
            for system, wanted in alternatives(parameter)
            for coding in codings
        )

    return tuple(
        name
        for name in (*codes.OBSERVED, *codes.FINDINGS)
        if all(fits(value, codes.codings(name)) for value in code)
        and all(
            fits(value, [{"system": codes.CATEGORY_SYSTEM, "code": codes.category(name)}])
            for value in category
        )
    )


def time_range(dates: Sequence[str]) -> tuple[datetime | None, datetime | None]:
    """From the start up to, but not at, the end. A date with no offset is in UTC."""
    starts, ends = [], []
    for date in filter(None, dates):
        prefix, first, beyond = _period(date)
        if prefix in ("eq", "ge", "gt", "sa"):
            starts.append(first if prefix in ("eq", "ge") else beyond)
        if prefix in ("eq", "le", "lt", "eb"):
            ends.append(beyond if prefix in ("eq", "le") else first)
    return max(starts, default=None), min(ends, default=None)


def _period(date: str) -> tuple[str, datetime, datetime]:
    """A date stands for all of its year, month, day, minute or second."""
    refusal = Problem(400, "invalid", f"cannot read the date {date!r}; expected one like ge2026-03-01")
    parts = _DATE.fullmatch(restore_plus(date))
    if parts is None:
        raise refusal

    try:
        day = f"{parts['year']}-{parts['month'] or '01'}-{parts['day'] or '01'}"
        first = datetime.fromisoformat(day + (parts["time"] or ""))
        first = first.astimezone(UTC) if first.tzinfo else first.replace(tzinfo=UTC)

        if parts["time"]:
            beyond = first + timedelta(seconds=10 ** -len(parts["fraction"] or "") if parts["second"] else 60)
        elif parts["day"]:
            beyond = first + timedelta(days=1)
        elif parts["month"]:
            beyond = (first + timedelta(days=31)).replace(day=1)
        else:
            beyond = first.replace(year=first.year + 1)
    except (ValueError, OverflowError):
        raise refusal from None
    return parts["prefix"] or "eq", first, beyond
