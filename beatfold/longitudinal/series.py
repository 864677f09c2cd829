"""What must be equal for the markers of two recordings to be comparable.

The tables and the API carry these values as names. A name is only shown and compared. Code that needs
one of its parts takes the value, which the store builds from the columns of an analysis.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """How markers were measured. Animals can be compared only within one recipe."""

    method: str
    version: int
    fingerprint: str  # of the analysis settings
    amplitude_unit: str | None

    @property
    def name(self) -> str:
        name = f"{self.method} v{self.version}, settings {self.fingerprint}"
        return f"{name}, in {self.amplitude_unit}" if self.amplitude_unit else name


@dataclass(frozen=True)
class Series:
    """A recipe and an implant, since amplitudes depend on where a sensor lies."""

    recipe: Recipe
    implant: str | None  # None for uploaded files, which all count as one implant

    @property
    def name(self) -> str:
        source = "files" if self.implant is None else f"implant {self.implant}"
        return f"{self.recipe.name}, {source}"
