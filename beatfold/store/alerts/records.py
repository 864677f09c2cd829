"""Alerts: the episodes of an animal's index, with an identity that outlasts their recomputation."""

from collections.abc import Collection, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, case, func, insert, or_, select, update

from beatfold.longitudinal.alerts.episodes import Episode, match
from beatfold.store.alerts import webhooks
from beatfold.store.db.errors import ConflictError, NotFoundError
from beatfold.store.db.fields import Input, Note, Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import animals
from beatfold.store.db.tables.history import alerts


class AlertState(StrEnum):
    OPEN = "open"
    ENDED = "ended"
    WITHDRAWN = "withdrawn"


class Alert(Episode, Stored):
    id: int
    animal: str = Field(examples=["Pig 7"])
    study: str = Field(examples=["hf-2026"])
    simulated: bool = Field(description="The animal is a simulated one.")
    state: AlertState = Field(description="`withdrawn`: late or corrected data no longer support it.")
    raised_at: datetime = Field(description="When Beatfold first found it.")
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str | None


class Acknowledgement(Input):
    note: Note = Field("", examples=["Examined; furosemide started."])


_STATE = case(
    (alerts.c.withdrawn_at.is_not(None), AlertState.WITHDRAWN.value),
    (alerts.c.ended_at.is_not(None), AlertState.ENDED.value),
    else_=AlertState.OPEN.value,
)
_ALERTS = select(
    alerts,
    alerts.c.animal_id.label("animal"),
    animals.c.study_id.label("study"),
    animals.c.simulated,
    _STATE.label("state"),
).join_from(alerts, animals)


def get(connection: Connection, alert_id: int, *, within: Collection[str] | None = None) -> Alert:
    query = _ALERTS if within is None else _ALERTS.where(animals.c.study_id.in_(within))
    row = connection.execute(query.where(alerts.c.id == alert_id)).first()
    if row is None:
        raise NotFoundError("alert", alert_id)
    return Alert.model_validate(row)


def page(
    connection: Connection,
    request: PageRequest,
    *,
    within: Collection[str] | None = None,
    study: str | None = None,
    animal_ids: Collection[str] | None = None,
    state: AlertState | None = None,
    acknowledged: bool | None = None,
) -> Page[Alert]:
    """Newest first. Withdrawn alerts are given only when they are asked for."""
    query = _ALERTS.where(_STATE.in_([state] if state else [AlertState.OPEN, AlertState.ENDED]))
    if within is not None:
        query = query.where(animals.c.study_id.in_(within))
    if study is not None:
        query = query.where(animals.c.study_id == study)
    if animal_ids is not None:
        query = query.where(alerts.c.animal_id.in_(animal_ids))
    if acknowledged is not None:
        query = query.where(alerts.c.acknowledged_at.is_not(None) == acknowledged)

    keys = [alerts.c.started_at, alerts.c.id]
    return fetch_page(connection, query, keys, request, Alert.model_validate, descending=True)


def acknowledge(connection: Connection, alert_id: int, acknowledgement: Acknowledgement, actor: str) -> Alert:
    """The first acknowledgement stands. Its maker can repeat it, which changes nothing."""
    statement = update(alerts).where(alerts.c.id == alert_id, alerts.c.acknowledged_at.is_(None))
    connection.execute(
        statement.values(acknowledged_at=func.now(), acknowledged_by=actor, note=acknowledgement.note)
    )

    alert = get(connection, alert_id)
    if (alert.acknowledged_by, alert.note) != (actor, acknowledgement.note):
        raise ConflictError(f"alert {alert_id} was already acknowledged by {alert.acknowledged_by}")
    return alert


def reconcile(
    connection: Connection, animal_id: str, episodes: Sequence[Episode], *, since: datetime | None = None
) -> None:
    """Make the animal's alerts agree with `episodes`, which are all that had not ended before `since`."""
    query = select(alerts).where(alerts.c.animal_id == animal_id).with_for_update(key_share=True)
    if since is not None:
        query = query.where(or_(alerts.c.ended_at.is_(None), alerts.c.ended_at >= since))

    precedence = (alerts.c.withdrawn_at.is_not(None), alerts.c.acknowledged_at.is_(None), alerts.c.id)
    rows = connection.execute(query.order_by(*precedence)).all()
    known = {row.id: Episode.model_validate(row, from_attributes=True) for row in rows}
    matches = match(known, episodes)

    for row in rows:
        change = update(alerts).where(alerts.c.id == row.id)
        episode = matches.get(row.id)
        if episode and (row.withdrawn_at or episode != known[row.id]):
            connection.execute(change.values(withdrawn_at=None, **_columns(episode)))
            if row.withdrawn_at:
                webhooks.announce(connection, row.id)
        elif not episode and not row.withdrawn_at:
            connection.execute(change.values(withdrawn_at=func.now(), ended_at=row.ended_at or row.peak_at))
            webhooks.recall(connection, row.id)

    for episode in episodes:
        if episode not in matches.values():
            statement = insert(alerts).values(animal_id=animal_id, **_columns(episode))
            webhooks.announce(connection, connection.execute(statement.returning(alerts.c.id)).scalar_one())


def _columns(episode: Episode) -> dict[str, Any]:
    return episode.model_dump() | {"drivers": [driver.model_dump() for driver in episode.drivers]}
