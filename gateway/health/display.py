"""A gateway's status as text for a person."""

from beatfold.terminal import columns
from beatfold.wire import ImplantReport
from gateway.health.status import GatewayStatus

_TIME_SOURCES = {
    "ntp": "from NTP",
    "api": "from the API",
    "system": "from the system clock, taken on trust",
    "unknown": "not known",
}
_IMPLANT_COLUMNS = (
    "Device",
    "Kind",
    "Battery",
    "Signal",
    "Last contact (UTC)",
    "Pending",
    "Missed",
    "Schedule",
)


def status_text(status: GatewayStatus) -> str:
    activity = "running, collecting" if status.collecting else "running, NOT COLLECTING"
    summary = [
        ("Gateway", activity if status.running else "NOT RUNNING"),
        ("Spool", f"{status.backlog_recordings} waiting for upload ({status.backlog_bytes / 1e6:.1f} MB)"),
        ("Disk", f"{status.disk_free_bytes / 1e9:.1f} GB free"),
    ]
    if status.time_source is not None:
        counts = status.counts
        done = f"{counts.collected} collected, {counts.imported} from files, {counts.uploaded} uploaded"
        summary += [("Time", _TIME_SOURCES[status.time_source]), ("Since start", done)]
    if status.waiting_files is not None:
        summary.append(("Watched folder", f"{status.waiting_files} waiting to be read"))
    if status.refused_recordings:
        summary.append(("Set aside", f"{status.refused_recordings}; `beatfold gateway refused` says why"))

    implants = [_IMPLANT_COLUMNS, *(_implant_row(implant) for implant in status.implants)]
    problems = [*status.problems, *(f"{i.serial}: {i.problem}" for i in status.implants if i.problem)]
    parts = [
        columns(summary),
        columns(implants) if status.implants else "No implant or strap is enrolled.",
        "\n".join(f"Problem: {problem}" for problem in problems),
    ]
    return "\n\n".join(part for part in parts if part)


def _implant_row(implant: ImplantReport) -> tuple[str, ...]:
    def cell(value: object, form: str = "{}") -> str:
        return "-" if value is None else form.format(value)

    return (
        implant.serial,
        cell(implant.kind),
        cell(implant.battery_percent, "{}%"),
        cell(implant.rssi_dbm, "{} dBm"),
        cell(implant.last_contact_at, "{:%Y-%m-%d %H:%M:%S}"),
        cell(implant.pending_recordings),
        cell(implant.missed_recordings),
        cell(implant.schedule_revision, "revision {}"),
    )
