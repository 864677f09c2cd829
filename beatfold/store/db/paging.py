"""Paging by key, so that a page costs the same at any depth and new rows never shift it."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from types import GenericAlias
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json
from sqlalchemy import ColumnElement, Connection, Row, Select, literal, tuple_

from beatfold.errors import BeatfoldError
from beatfold.store.db.fields import MAX_ROW_ID, Note, Time

DEFAULT_PAGE_SIZE = 1000
MAX_PAGE_SIZE = 10_000

Item = TypeVar("Item")

_STORABLE: dict[type, Any] = {str: Note, datetime: Time, int: Annotated[int, Field(ge=0, le=MAX_ROW_ID)]}


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Give it as `cursor` for the next page. Null on the last.")


@dataclass(frozen=True)
class PageRequest:
    limit: int = DEFAULT_PAGE_SIZE
    cursor: str | None = None


def fetch_page(
    connection: Connection,
    query: Select[*tuple[Any, ...]],
    keys: Sequence[ColumnElement[Any]],
    request: PageRequest,
    build: Callable[[Row[*tuple[Any, ...]]], Item],
    *,
    descending: bool = False,
) -> Page[Item]:
    """One page of `query` in the order of `keys`, which it must select and which must be unique together."""
    if request.cursor:
        values = decode_cursor(request.cursor, *(key.type.python_type for key in keys))
        last = tuple_(*(literal(value, key.type) for value, key in zip(values, keys, strict=True)))
        query = query.where(tuple_(*keys) < last if descending else tuple_(*keys) > last)

    order = [key.desc() if descending else key for key in keys]
    rows = connection.execute(query.order_by(*order).limit(request.limit + 1)).all()

    shown = rows[: request.limit]
    cursor = encode_cursor(*(shown[-1]._mapping[key] for key in keys)) if len(rows) > len(shown) else None
    return Page(items=[build(row) for row in shown], next=cursor)


def encode_cursor(*values: object) -> str:
    return base64.urlsafe_b64encode(to_json(values)).decode().rstrip("=")


def decode_cursor(cursor: str, *types: type) -> tuple[Any, ...]:
    try:
        return _cursor_reader(types).validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise BeatfoldError("the cursor is not one that this list gave") from None


@cache
def _cursor_reader(types: tuple[type, ...]) -> TypeAdapter[tuple[Any, ...]]:
    shape: Any = GenericAlias(tuple, tuple(_STORABLE.get(kind, kind) for kind in types))
    return TypeAdapter(shape)
