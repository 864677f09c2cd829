"""What a gateway and the API say to each other, beside the container itself.

Unknown fields are ignored, so a gateway and an API of different releases still understand each other.
"""

from typing import Annotated, Literal
from uuid import UUID

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from beatfold.recording import MAX_COUNTER, MAX_NAME_LENGTH

RECORDINGS_PATH = "/v1/recordings"
HEARTBEAT_PATH = "/v1/gateway/heartbeat"
SCHEDULES_PATH = "/v1/gateway/schedules"
REPLACEMENTS_PATH = "/v1/gateway/replacements"

MAX_REPLACED = 1000

_NO_CONTROL_CHARACTERS = r"^[^\x00-\x1f\x7f]*$"

Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH, pattern=_NO_CONTROL_CHARACTERS)]
Sentence = Annotated[str, Field(max_length=500, pattern=_NO_CONTROL_CHARACTERS)]
Count = Annotated[int, Field(ge=0, le=MAX_COUNTER)]
Bytes = Annotated[int, Field(ge=0, le=2**53)]


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Receipt(_Message):
    """Proof that a recording is committed. A sender lets go only when `id` is the one it computed."""

    id: UUID
    status: Literal["created", "duplicate", "conflict"] = Field(
        description="`conflict`: its origin was already used for other content, and both are kept."
    )
    animal: str | None = Field(description="Null while the implant is assigned to no animal.")
    warnings: list[str] = Field(
        default_factory=list,
        exclude_if=lambda warnings: not warnings,
        description="For a person to read, as that its samples were sent before. Left out if empty.",
    )


class Replacement(_Message):
    """A later version of a watched file has been uploaded in full. Sending this again changes nothing."""

    animal: Name = Field(description="As the recordings name it.")
    old: list[UUID] = Field([], max_length=MAX_REPLACED, description="Recordings that are to count no more.")
    new: list[UUID] = Field([], max_length=MAX_REPLACED, description="Those that take their place.")


class Schedule(_Message):
    """When an implant records."""

    interval_s: int = Field(3600, ge=60, le=86_400, description="From one recording's start to the next.")
    duration_s: int = Field(30, ge=5, le=60, description="The length of a recording.")


class ImplantSchedule(Schedule):
    """A schedule for one implant. Each change raises `revision`."""

    serial: Name
    revision: Count


class Schedules(_Message):
    """One page of the schedules that were set through the API."""

    items: list[ImplantSchedule]
    next: str | None = None


class ImplantReport(_Message):
    """What a gateway last learned of an enrolled implant. Null means never read."""

    serial: Name
    battery_percent: int | None = Field(None, ge=0, le=100)
    rssi_dbm: int | None = Field(None, ge=-128, le=127)
    last_contact_at: AwareDatetime | None = None
    missed_recordings: Count | None = None
    pending_recordings: Count | None = None
    schedule_revision: Count | None = None
    problem: Sentence | None = None
    kind: Name | None = Field(None, description="Its driver: `beatfold`, `polar-h10` or `movesense`.")
    takes_requests: bool = Field(False, description="It can be asked for an extra recording.")


class Heartbeat(_Message):
    """A gateway's state. The gateway is known by the name of its token."""

    version: Name
    backlog_recordings: Count
    backlog_bytes: Bytes
    refused_recordings: Count
    disk_free_bytes: Bytes
    collecting: bool = Field(description="False while the implants are left to keep their data.")
    problems: list[Sentence] = Field(default_factory=list, max_length=20)
    implants: list[ImplantReport] = Field(default_factory=list, max_length=1000)


class RecordingWanted(_Message):
    """A request for an extra recording. It is repeated in every reply until it is met or lapses."""

    id: int = Field(ge=1)
    serial: Name
    lapses_in_s: float = Field(ge=0)


class HeartbeatReply(_Message):
    """The answer to a heartbeat. A box without a time server takes its time from here."""

    time: AwareDatetime = Field(description="The API's clock as it answers, to the millisecond or better.")
    schedules: list[ImplantSchedule] | None = Field(
        None,
        description="Those that were set for the heartbeat's implants. Null from an API that lists none.",
    )
    requests: list[RecordingWanted] = Field(default_factory=list)
