"""Model files, kept by their checksum. None is ever removed, since stored analyses name them."""

from collections.abc import Collection
from datetime import datetime
from functools import lru_cache
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, Select, or_, select
from sqlalchemy.dialects.postgresql import insert

from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.errors import SettingsError
from beatfold.models.file import MODEL_SETTINGS, Model, ModelCard, ModelKind, read_model
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import models, studies


class StoredModel(Stored):
    id: str = Field(description="Its checksum. A study's settings attach it by this.", examples=["5e" * 32])
    kind: ModelKind
    card: ModelCard
    created_at: datetime


def add(connection: Connection, content: bytes) -> tuple[StoredModel, bool]:
    """Store a model file. Returns the model and whether it is new. Raises `ModelError` if it is unusable."""
    # This loads SciPy, which an API without models never needs.
    from beatfold.analysis.named_models import check_attachable

    model = read_model(content)
    check_attachable(model)
    row = {"id": model.id, "kind": model.kind, "card": model.card.model_dump(mode="json"), "content": content}
    created = connection.scalar(insert(models).values(row).on_conflict_do_nothing().returning(models.c.id))
    return get(connection, model.id), created is not None


def get(connection: Connection, model_id: str, *, within: Collection[str] | None = None) -> StoredModel:
    """`within` admits only the models that these studies have attached."""
    row = connection.execute(_select_without_content(within).where(models.c.id == model_id)).first()
    if row is None:
        raise NotFoundError("model", model_id)
    return StoredModel.model_validate(row)


def page(
    connection: Connection, request: PageRequest, *, within: Collection[str] | None = None
) -> Page[StoredModel]:
    return fetch_page(
        connection, _select_without_content(within), [models.c.id], request, StoredModel.model_validate
    )


def content(connection: Connection, model_id: str) -> bytes | None:
    file: bytes | None = connection.scalar(select(models.c.content).where(models.c.id == model_id))
    return file


def with_content(connection: Connection, settings: AnalysisSettings) -> AnalysisSettings:
    """The settings, with each model that they name loaded and checked, ready for `analyze`."""
    found = {}
    for name in MODEL_SETTINGS:
        if named := getattr(settings, name):
            if (file := content(connection, named.id)) is None:
                raise SettingsError(f"there is no model {named.id}; upload it to /v1/models first")
            found[name] = _parsed(file)
    if not found:
        return settings

    from beatfold.analysis.named_models import check_models

    complete = settings.model_copy(update=found)
    check_models(complete)
    return complete


@lru_cache(maxsize=8)
def _parsed(file: bytes) -> Model:
    return read_model(file)


def _select_without_content(within: Collection[str] | None) -> Select[*tuple[Any, ...]]:
    query = select(models.c.id, models.c.kind, models.c.card, models.c.created_at)
    if within is None:
        return query
    attached = or_(*(studies.c.settings[name].astext == models.c.id for name in MODEL_SETTINGS))
    return query.where(select(studies.c.id).where(studies.c.id.in_(within), attached).exists())
