"""What a rule is: how it reads one recording, and how many recordings raise and end its alert."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from enum import Enum, auto

from beatfold.longitudinal.alerts.kinds import AlertKind
from beatfold.longitudinal.alerts.limits import LimitSchedule
from beatfold.longitudinal.rows import Row


@dataclass(frozen=True)
class Sign:
    """Something abnormal in one recording. Each `cause` gets an alert of its own."""

    cause: str
    summary: str
    is_clear: bool = False  # it raises the alert without waiting for another recording


class NoSign(Enum):
    NORMAL = auto()  # the recording shows that the trouble is absent
    UNKNOWN = auto()  # it shows nothing either way, so it neither raises nor ends an alert


@dataclass(frozen=True)
class Streak:
    """So many recordings in a row, the last at least `span` after the first."""

    recordings: int
    span: timedelta = timedelta()

    def is_reached(self, recordings: int, span: timedelta) -> bool:
        return recordings >= self.recordings and span >= self.span


@dataclass(frozen=True)
class Context:
    """What a rule may know of the animal besides the recording."""

    limits: LimitSchedule
    usual_ventricular_share: float | None  # None until an earlier day has shown it


# An error in one recording of a thousand is nine alarms a year, and in two running it is one in a century.
SECOND_RECORDING = Streak(2)

# One good recording may be a lull. The span keeps the 30-s windows of a long file from ending an alert
# and raising another every few minutes.
RECOVERY = Streak(3, timedelta(minutes=30))


@dataclass(frozen=True)
class Rule:
    name: str  # under which its state is stored
    kind: AlertKind
    read: Callable[[Row, Context], Sign | NoSign]
    raised_by: Streak = SECOND_RECORDING  # of signs that are not clear
    ended_by: Streak = RECOVERY  # of normal recordings
    markers: tuple[str, ...] = ()  # those that it reads besides the heart rate; a row may have no others


def absent_if_usable(row: Row) -> NoSign:
    """Only a recording with trusted beats can show that a heart is well."""
    return NoSign.NORMAL if row.heart_rate_bpm else NoSign.UNKNOWN
