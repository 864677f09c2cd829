"""How a marker is declared."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

# Stands for the unit of the recording's own vibration channels, which `amplitude_unit` names.
AMPLITUDE_UNIT = "amplitude_unit"


class MarkerGroup(BaseModel):
    """Markers that one stage measures together. One that was not measured is None, never NaN."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


def marker(title: str, unit: str, meaning: str, *, example: float | str | None = None) -> Any:
    """A marker's field. The API's schema, the exports, the plots and the reference all read it."""
    return Field(
        default=None,
        title=title,
        description=meaning,
        examples=None if example is None else [example],
        json_schema_extra={"unit": unit},
    )
