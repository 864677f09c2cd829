"""The kinds of alert, and how soon each needs a person."""

from enum import StrEnum


class Severity(StrEnum):
    """The most pressing first."""

    URGENT = "urgent"  # the animal may be dying
    WARNING = "warning"  # the animal should be examined
    EQUIPMENT = "equipment"  # the animal cannot be monitored, or soon will not be


class AlertKind(StrEnum):
    DANGEROUS_RHYTHM = "dangerous_rhythm"
    NO_HEARTBEAT = "no_heartbeat"
    HEART_RATE = "heart_rate"
    NEW_RHYTHM = "new_rhythm"
    DECOMPENSATION = "decompensation"
    NO_SIGNAL = "no_signal"
    SILENT = "silent"
    LOW_BATTERY = "low_battery"

    @property
    def label(self) -> str:
        return _DECLARED[self][0]

    @property
    def severity(self) -> Severity:
        return _DECLARED[self][1]


_DECLARED = {
    AlertKind.DANGEROUS_RHYTHM: ("Dangerous rhythm", Severity.URGENT),
    AlertKind.NO_HEARTBEAT: ("No heartbeat", Severity.URGENT),
    AlertKind.HEART_RATE: ("Heart rate beyond limits", Severity.URGENT),
    AlertKind.NEW_RHYTHM: ("New rhythm", Severity.WARNING),
    AlertKind.DECOMPENSATION: ("Decompensation", Severity.WARNING),
    AlertKind.NO_SIGNAL: ("No usable signal", Severity.EQUIPMENT),
    AlertKind.SILENT: ("Silent", Severity.EQUIPMENT),
    AlertKind.LOW_BATTERY: ("Low battery", Severity.EQUIPMENT),
}


def kinds_of(*severities: Severity) -> list[AlertKind]:
    return [kind for kind in AlertKind if kind.severity in severities]
