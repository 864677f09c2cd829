"""Near misses: a new name that is probably a slip for one already in use, as `ap109` is for `AP109`."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from decimal import Decimal
from difflib import SequenceMatcher

from sqlalchemy import Connection, select

from beatfold.store.db.tables.core import animals, studies
from beatfold.store.db.tables.history import events

_TOKEN = re.compile(r"(\d+(?:\.\d+)?)|([^\W\d_]+)")

# One wrong, missing or extra letter in a word of seven passes this. "male" and "female" score 0.8.
_MIN_SIMILARITY = 0.85

# Every request for an unknown animal looks for a near miss, so that must stay quick in a very large herd.
_MAX_COMPARED = 5000


def near_miss(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is probably meant to be. None if `name` is known itself, or unlike all.

    Case, spaces, punctuation and leading zeros are ignored, and so is a small slip in a long word. Names
    with different numbers never match, since `AP109` and `AP110` are two animals.
    """
    known = sorted(known)
    if name in known:
        return None

    numbers, words = _parts(name)
    candidates = []
    for other in known:
        other_numbers, other_words = _parts(other)
        if other_numbers == numbers and _initials(other_words) == _initials(words) and (numbers or words):
            similarity = SequenceMatcher(None, "".join(words), "".join(other_words)).ratio()
            candidates.append((similarity, other))

    similarity, best = max(candidates, default=(0.0, None))
    return best if similarity >= _MIN_SIMILARITY else None


def similar_animal(connection: Connection, name: str, *, within: Collection[str] | None = None) -> str | None:
    query = select(animals.c.id)
    if within is not None:
        query = query.where(animals.c.study_id.in_(within))
    if numbers := _parts(name)[0]:
        query = query.where(animals.c.id.contains(str(int(numbers[0]))))
    return near_miss(name, connection.scalars(query.limit(_MAX_COMPARED)))


def similar_study(connection: Connection, name: str) -> str | None:
    return near_miss(name, connection.scalars(select(studies.c.id)))


def groups(connection: Connection, study_id: str | None, *, without: str | None = None) -> list[str]:
    """The groups of one study, or of all. `without` leaves one animal out."""
    query = select(animals.c.group_name).where(animals.c.group_name.is_not(None))
    if study_id is not None:
        query = query.where(animals.c.study_id == study_id)
    query = query.where(animals.c.id.is_distinct_from(without))
    return list(connection.scalars(query.distinct().order_by(animals.c.group_name)))


def event_kinds(connection: Connection, study_id: str) -> list[str]:
    query = select(events.c.kind).join_from(events, animals).where(animals.c.study_id == study_id)
    return list(connection.scalars(query.distinct().order_by(events.c.kind)))


def _parts(name: str) -> tuple[list[Decimal], list[str]]:
    tokens = _TOKEN.findall(unicodedata.normalize("NFKC", name).casefold())
    return [Decimal(number) for number, _ in tokens if number], [word for _, word in tokens if word]


def _initials(words: list[str]) -> list[str]:
    """Lone letters tell names apart as numbers do: `group A` is not `group B`."""
    return [word for word in words if len(word) == 1]
