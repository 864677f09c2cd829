"""How many alerts there are at this moment."""

from typing import NamedTuple

from sqlalchemy import Connection, func, select

from beatfold.longitudinal.alerts.kinds import AlertKind
from beatfold.store.alerts.notices import AWAITS_ACKNOWLEDGEMENT
from beatfold.store.alerts.records import IS_CURRENT
from beatfold.store.db.tables.alerts import alerts, deliveries
from beatfold.store.db.tables.core import animals, studies
from beatfold.store.registry.animals import MONITORED_UNTIL


class AlertCounts(NamedTuple):
    open: int = 0
    awaiting: int = 0  # urgent and unacknowledged, whether open or ended, but not historical


_COUNTS = (
    select(
        alerts.c.kind,
        func.count().filter(alerts.c.ended_at.is_(None)),
        func.count().filter(AWAITS_ACKNOWLEDGEMENT),
    )
    .join_from(alerts, animals)
    .join(studies)
    .where(IS_CURRENT, MONITORED_UNTIL.is_(None))
    .group_by(alerts.c.kind)
)
_FAILING = select(func.count()).where(deliveries.c.due_at.is_not(None), deliveries.c.problem.is_not(None))


def by_kind(connection: Connection) -> dict[AlertKind, AlertCounts]:
    found = {kind: AlertCounts(*counts) for kind, *counts in connection.execute(_COUNTS)}
    return {kind: found.get(kind, AlertCounts()) for kind in AlertKind}


def failing_deliveries(connection: Connection) -> int:
    return connection.execute(_FAILING).scalar_one()
