"""The bases and field types of what goes into the store and comes out. Postgres can hold all they admit."""

from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field

from beatfold.errors import SettingsError
from beatfold.recording import EARLIEST_TIME, LATEST_TIME, MAX_NAME_LENGTH, check_name

MAX_NOTE_LENGTH = 2000
MAX_ROW_ID = 2**63 - 1


class Input(BaseModel):
    """What a caller asks for. An unknown field is refused, since it is usually a misspelt one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def given(self) -> dict[str, Any]:
        """The fields that the caller set, for a change that leaves the others alone."""
        return {name: getattr(self, name) for name in self.model_fields_set}


class Stored(BaseModel):
    """What the store holds. It can be built from a row whose columns have its fields' names."""

    model_config = ConfigDict(
        frozen=True, from_attributes=True, json_schema_serialization_defaults_required=True
    )


def _check_name(name: str) -> str:
    check_name("name", name)
    return name


def check_id(name: str) -> str:
    if name in (".", ".."):
        raise SettingsError(f"{name!r} cannot be part of a web address; choose another name")
    return name


def _check_note(note: str) -> str:
    if "\x00" in note:
        raise ValueError("text cannot hold a NUL character")
    return note


def _check_time(time: datetime) -> datetime:
    if not EARLIEST_TIME <= time < LATEST_TIME:
        raise ValueError(f"expected a time in the years {EARLIEST_TIME.year} to {LATEST_TIME.year - 1}")
    return time.astimezone(UTC)


Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH), AfterValidator(_check_name)]
NewId = Annotated[Name, AfterValidator(check_id)]
Note = Annotated[str, Field(max_length=MAX_NOTE_LENGTH), AfterValidator(_check_note)]
Justification = Annotated[Note, Field(pattern=r"\S", description="Why. It goes into the audit log.")]
Time = Annotated[AwareDatetime, AfterValidator(_check_time)]
RowId = Annotated[int, Field(ge=1, le=MAX_ROW_ID)]
