"""Requests that are probably mistakes, but that a released program may make on purpose.

They are carried out, and the answer says what was odd in `Beatfold-Warning` headers. With the request header
`Prefer: handling=strict` (RFC 7240) they are refused.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Annotated

from fastapi import Depends, Request
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Query

from beatfold.store.db.errors import DoubtfulChangeError
from beatfold.store.registry.names import near_miss
from ingest_api.problems import FHIR_PATH, Problem

HEADER = "Beatfold-Warning"

_STRICT = re.compile(r'(?:^|,)\s*handling\s*=\s*"?strict\b', re.IGNORECASE)

# A proxy refuses an answer whose headers are too long.
_MAX_NAMED = 5
_MAX_NAME_LENGTH = 40


@dataclass
class Warnings:
    is_strict: bool
    messages: list[str] = field(default_factory=list)

    def add(self, message: str) -> None:
        if self.is_strict:
            raise DoubtfulChangeError(message)
        self.messages.append(message)

    def check_name(self, kind: str, name: str | None, known: Iterable[str | None]) -> None:
        """Warn if a new name is a near miss of one that is in use."""
        if name is not None and (similar := near_miss(name, filter(None, known))):
            self.add(f"the {kind} {name!r} is new, and very like the {kind} {similar!r}")

    def header_values(self) -> list[str]:
        return [message.encode("ascii", "backslashreplace").decode() for message in self.messages]


async def _warnings(request: Request) -> Warnings:
    warnings = Warnings(is_strict=any(map(_STRICT.search, request.headers.getlist("prefer"))))
    request.state.warnings = warnings
    return warnings


Warn = Annotated[Warnings, Depends(_warnings)]


async def check_parameters(request: Request, warnings: Warn) -> None:
    """Name the query parameters that a route of `/v1` ignores. FHIR has its own rules for them."""
    path = request.scope["path"]
    if not request.query_params or not path.startswith("/v1/") or path.startswith(FHIR_PATH):
        return

    declared = get_flat_params(request.scope["route"].dependant)
    known = sorted({each.alias for each in declared if isinstance(each.field_info, Query)})
    unknown = [name[:_MAX_NAME_LENGTH] for name in request.query_params if name not in known][:_MAX_NAMED]

    if unknown and warnings.is_strict:
        takes = f"takes {', '.join(known)}" if known else "takes none"
        raise Problem(
            400, "unknown_parameter", f"unknown parameter {', '.join(map(repr, unknown))}; this route {takes}"
        )
    for name in unknown:
        hints = (f"; did you mean {match!r}?" for match in get_close_matches(name.lower(), known, 1))
        warnings.add(f"the unknown parameter {name!r} was ignored{next(hints, '')}")
