from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Path

from beatfold.store.auth import audit
from beatfold.store.db.paging import Page
from beatfold.store.recordings import replacements
from beatfold.store.registry import gateways, implants, recording_requests
from beatfold.store.registry.gateways import Gateway
from beatfold.wire import (
    HEARTBEAT_PATH,
    REPLACEMENTS_PATH,
    SCHEDULES_PATH,
    Heartbeat,
    HeartbeatReply,
    Replacement,
    Schedules,
)
from ingest_api.access import Admin, GatewayCaller, Reader
from ingest_api.dependencies import NameInPath, Paging, Transaction

router = APIRouter(tags=["Gateways"])


@router.post(HEARTBEAT_PATH)
def report_heartbeat(caller: GatewayCaller, heartbeat: Heartbeat, connection: Transaction) -> HeartbeatReply:
    """The answer has the time, for a box that has no other source of it, and what its implants are to do."""
    gateways.record_heartbeat(connection, caller.name, heartbeat)
    serials = {report.serial for report in heartbeat.implants}
    schedules = implants.schedules_of(connection, serials)
    requests = recording_requests.wanted(connection, serials, datetime.now(UTC))
    return HeartbeatReply(time=datetime.now(UTC), schedules=schedules, requests=requests)


@router.post(REPLACEMENTS_PATH, status_code=204)
def report_replacement(caller: GatewayCaller, replacement: Replacement, connection: Transaction) -> None:
    """The old recordings are kept as withdrawn. A gateway can only replace files that it uploaded itself."""
    replacements.apply(connection, replacement, caller.name, caller.actor)


@router.get(SCHEDULES_PATH)
def list_schedules(_: GatewayCaller, paging: Paging, connection: Transaction) -> Schedules:
    page = implants.schedules(connection, paging)
    return Schedules(items=page.items, next=page.next)


@router.get("/v1/gateways")
def list_gateways(caller: Reader, paging: Paging, connection: Transaction) -> Page[Gateway]:
    """Empty for a token that is limited to studies, since a gateway may serve others too."""
    if caller.studies is not None:
        return Page(items=[], next=None)
    return gateways.page(connection, paging)


@router.delete("/v1/gateways/{name}", status_code=204)
def forget_gateway(
    caller: Admin, name: Annotated[NameInPath, Path(examples=["barn-1"])], connection: Transaction
) -> None:
    """A retired gateway then no longer counts as silent. Revoke its token too."""
    audit.record(connection, caller.actor, "gateway.delete", name)
    gateways.remove(connection, name)
