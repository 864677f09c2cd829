"""Who is told what of an alert. Each function queues deliveries, and `workers.notifications` makes them."""

from datetime import timedelta
from enum import StrEnum

from sqlalchemy import (
    ColumnElement,
    Connection,
    and_,
    any_,
    case,
    delete,
    exists,
    func,
    literal,
    or_,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import insert

from beatfold.longitudinal.alerts.kinds import AlertKind, Severity, kinds_of
from beatfold.store.db.tables.alerts import alerts, deliveries, mail_recipients, webhooks
from beatfold.store.db.tables.core import animals, studies
from beatfold.store.registry.animals import MONITORED_UNTIL

# Recordings come in bursts and out of order, and the rest of a burst may undo an alert. An urgent one
# cannot wait for that.
SETTLING_TIME = timedelta(seconds=3)


class AlertEvent(StrEnum):
    RAISED = "alert.raised"  # and each repeat of an urgent alert
    ACKNOWLEDGED = "alert.acknowledged"
    ENDED = "alert.ended"  # or withdrawn


IS_URGENT = alerts.c.kind.in_(kinds_of(Severity.URGENT))
AWAITS_ACKNOWLEDGEMENT = and_(
    IS_URGENT, alerts.c.acknowledged_at.is_(None), alerts.c.withdrawn_at.is_(None), ~alerts.c.historical
)

_SEVERITY = case({kind.value: kind.severity.value for kind in AlertKind}, value=alerts.c.kind)
_IS_RAISED = deliveries.c.event == AlertEvent.RAISED.value
_RECEIVERS = ((webhooks, deliveries.c.webhook_id), (mail_recipients, deliveries.c.recipient_id))


def raised(connection: Connection, alert_id: int) -> None:
    """Queue it for each receiver that has not had it."""
    statement = update(alerts).where(alerts.c.id == alert_id, alerts.c.announced_at.is_(None))
    connection.execute(statement.where(~alerts.c.historical).values(announced_at=func.now()))
    _queue(connection, alert_id, AlertEvent.RAISED, MONITORED_UNTIL.is_(None))


def acknowledged(connection: Connection, alert_id: int) -> None:
    is_unsent_repeat = and_(_IS_RAISED, deliveries.c.repeat > 0, deliveries.c.due_at.is_not(None))
    connection.execute(delete(deliveries).where(deliveries.c.alert_id == alert_id, is_unsent_repeat))
    _queue(connection, alert_id, AlertEvent.ACKNOWLEDGED)


def ended(connection: Connection, alert_id: int) -> None:
    _queue(connection, alert_id, AlertEvent.ENDED)


def withdrawn(connection: Connection, alert_id: int) -> None:
    """Drop what no receiver can have seen. If any may have seen the alert, say that it is over."""
    of_alert = deliveries.c.alert_id == alert_id
    connection.execute(delete(deliveries).where(of_alert, deliveries.c.attempts == 0))
    if connection.scalar(select(exists().where(of_alert))):
        ended(connection, alert_id)


def reopened(connection: Connection, alert_id: int) -> None:
    """Late data undid its end. If that end was sent, the alert is sent again."""
    ends = delete(deliveries).where(
        deliveries.c.alert_id == alert_id, deliveries.c.event == AlertEvent.ENDED.value
    )
    if any(connection.scalars(ends.returning(deliveries.c.attempts))):
        _repeat(connection, alert_id)


def repeat_unacknowledged(connection: Connection, every: timedelta) -> int:
    """Send each urgent alert again that nobody has acknowledged for so long. Gives their number."""
    due = (
        select(alerts.c.id)
        .join_from(alerts, animals)
        .join(studies)
        .where(AWAITS_ACKNOWLEDGEMENT, alerts.c.announced_at <= func.now() - every, MONITORED_UNTIL.is_(None))
        .with_for_update(key_share=True, skip_locked=True, of=alerts)
    )
    alert_ids = connection.scalars(due).all()
    for alert_id in alert_ids:
        _repeat(connection, alert_id)
    return len(alert_ids)


def _repeat(connection: Connection, alert_id: int) -> None:
    """A repeat replaces a delivery that is still failing, so a receiver that comes back is not flooded."""
    statement = update(alerts).where(alerts.c.id == alert_id)
    connection.execute(statement.values(announced_at=func.now(), repeats=alerts.c.repeats + 1))
    overtaken = update(deliveries).where(deliveries.c.alert_id == alert_id, _IS_RAISED)
    overtaken = overtaken.where(deliveries.c.due_at.is_not(None))
    connection.execute(
        overtaken.values(due_at=None, problem=func.coalesce(deliveries.c.problem, "a repeat replaced it"))
    )
    _queue(connection, alert_id, AlertEvent.RAISED, MONITORED_UNTIL.is_(None))


def _queue(
    connection: Connection, alert_id: int, event: AlertEvent, *conditions: ColumnElement[bool]
) -> None:
    repeat = alerts.c.repeats if event is AlertEvent.RAISED else literal(0)
    due_at = case((IS_URGENT, func.now()), else_=func.now() + SETTLING_TIME)

    for receivers, column in _RECEIVERS:
        is_news = ~alerts.c.historical
        if receivers is webhooks:  # they have always had the decompensations of old recordings too
            is_news |= alerts.c.kind == AlertKind.DECOMPENSATION.value

        wanted = (
            select(receivers.c.id, alerts.c.id, literal(event.value), repeat, due_at)
            .join_from(alerts, animals)
            .join(studies)
            .join(receivers, or_(receivers.c.study_id.is_(None), receivers.c.study_id == animals.c.study_id))
            .where(alerts.c.id == alert_id, is_news, *conditions)
            .where(any_(receivers.c.severities) == _SEVERITY)
            .where(receivers.c.events.contains([event.value]))
            .with_for_update(read=True, key_share=True, of=receivers)
        )
        statement = insert(deliveries).from_select(
            [column.name, "alert_id", "event", "repeat", "due_at"], wanted
        )
        connection.execute(statement.on_conflict_do_nothing())
