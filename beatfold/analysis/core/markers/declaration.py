"""How a marker is declared."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

# Stands for the unit of the recording's own vibration channels, which `amplitude_unit` names.
AMPLITUDE_UNIT = "amplitude_unit"

# The tiles of a report or a recording's page, the command's table, the herd's sparklines, an animal's
# trends, and a study's figure of its groups.
Place = Literal["headline", "table", "herd", "trends", "groups"]


class MarkerGroup(BaseModel):
    """Markers that one stage measures together. One that was not measured is None, never NaN."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Watch:
    """How the decompensation index follows a marker.

    Spreads are standard deviations of the marker's logarithm, so 0.03 is about 3%. They are floors: an
    animal that varies more is measured by its own spread, but a few calm days never make a trivial change
    look large. They were set on simulated pigs.
    """

    column: int  # in the stored hourly levels, so it never changes
    worse: int  # the sign of its change before a decompensation (Boehmer et al. 2017)
    daily_spread: float
    hourly_spread: float
    needs_acceptance: bool = False  # good beats are not enough to trust it
    is_portable: bool = False  # it means the same whatever the sensor and the method, as a rate does
    either_way: bool = False  # a large change against `worse` is an alert too


@dataclass(frozen=True, eq=False)
class MarkerInfo:
    title: str
    unit: str
    meaning: str
    shown: dict[Place, int]  # its rank in each place; where there is room for few, the lowest are shown
    heading: str  # of a narrow column
    watch: Watch | None
    loinc: tuple[str, str] | None  # the code and its name
    is_vital_sign: bool  # as FHIR counts them


def marker(
    title: str,
    unit: str,
    meaning: str,
    *,
    example: float | str | None = None,
    shown: dict[Place, int] | None = None,
    heading: str | None = None,
    watch: Watch | None = None,
    loinc: tuple[str, str] | None = None,
    is_vital_sign: bool = False,
) -> Any:
    """A marker's field. The API's schema, the exports, the pages, the plots and the alerts all read it."""
    field = Field(
        default=None,
        title=title,
        description=meaning,
        examples=None if example is None else [example],
        json_schema_extra={"unit": unit},
    )
    heading = heading or f"{title} {unit}".strip()
    info = MarkerInfo(title, unit, meaning, shown or {}, heading, watch, loinc, is_vital_sign)
    field.metadata.append(info)  # type: ignore[attr-defined]
    return field
