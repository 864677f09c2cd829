"""Gateways, as their last heartbeats describe them."""

from datetime import UTC, datetime

from pydantic import Field
from sqlalchemy import Connection, delete, func, or_, select
from sqlalchemy.dialects.postgresql import insert

from beatfold.recording import EARLIEST_TIME
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import gateways, implants
from beatfold.wire import Heartbeat, ImplantReport

# A gateway that has just restarted knows none of these, and must not wipe out what was known.
_KEPT_WHEN_UNKNOWN = (
    "battery_percent",
    "rssi_dbm",
    "last_contact_at",
    "missed_recordings",
    "pending_recordings",
    "applied_revision",
    "kind",
)


class Gateway(Stored):
    name: str = Field(description="The name of its token.", examples=["barn-1"])
    last_heartbeat_at: datetime
    version: str
    backlog_recordings: int = Field(description="Collected, and not uploaded yet.")
    backlog_bytes: int
    refused_recordings: int = Field(description="Set aside because the API refused them.")
    disk_free_bytes: int
    collecting: bool
    problems: list[str]


def record_heartbeat(connection: Connection, name: str, heartbeat: Heartbeat) -> None:
    now = datetime.now(UTC)
    state = heartbeat.model_dump(include=set(gateways.c.keys())) | {"last_heartbeat_at": now}
    statement = insert(gateways).values(name=name, **state)
    connection.execute(statement.on_conflict_do_update(index_elements=[gateways.c.name], set_=state))

    # In order, so that two gateways which see the same implants cannot deadlock.
    reports = sorted({report.serial: report for report in heartbeat.implants}.items())
    if reports:
        _record_reports(connection, name, [report for _, report in reports], now)


def page(connection: Connection, request: PageRequest) -> Page[Gateway]:
    return fetch_page(connection, select(gateways), [gateways.c.name], request, Gateway.model_validate)


def remove(connection: Connection, name: str) -> None:
    """Forget a retired gateway, so that it no longer counts as silent. A heartbeat brings it back."""
    if not connection.execute(delete(gateways).where(gateways.c.name == name)).rowcount:
        raise NotFoundError("gateway", name)


def _record_reports(
    connection: Connection, gateway: str, reports: list[ImplantReport], now: datetime
) -> None:
    statement = insert(implants)
    new = statement.excluded
    kept = {column: func.coalesce(new[column], implants.c[column]) for column in _KEPT_WHEN_UNKNOWN}

    # Of two gateways with the same implant enrolled, the one that reached it last reports on it.
    is_latest = or_(
        implants.c.gateway == new.gateway,
        implants.c.last_contact_at.is_(None),
        new.last_contact_at >= implants.c.last_contact_at,
    )
    upsert = statement.on_conflict_do_update(
        index_elements=[implants.c.serial],
        set_={
            **kept,
            "gateway": new.gateway,
            "reported_at": new.reported_at,
            "problem": new.problem,
            "takes_requests": new.takes_requests,
        },
        where=is_latest,
    )

    rows = [
        report.model_dump(include={"serial", "problem", "takes_requests", *_KEPT_WHEN_UNKNOWN})
        | {
            "gateway": gateway,
            "reported_at": now,
            "applied_revision": report.schedule_revision,
            # A contact in the future, from a box with a wrong clock, would hide a silent implant.
            "last_contact_at": report.last_contact_at
            and max(EARLIEST_TIME, min(report.last_contact_at, now)),
        }
        for report in reports
    ]
    connection.execute(upsert, rows)
