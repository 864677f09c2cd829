"""Every marker, declared once."""

from typing import Self

from beatfold.analysis.core.markers.body import BodyMarkers
from beatfold.analysis.core.markers.declaration import MarkerGroup, MarkerInfo, Place
from beatfold.analysis.core.markers.force import ForceMarkers
from beatfold.analysis.core.markers.learned import LearnedMarkers
from beatfold.analysis.core.markers.pressure import PressureMarkers
from beatfold.analysis.core.markers.quality import (
    CoverageMarkers,
    EcgQualityMarkers,
    QualityMarkers,
    SynchronyMarkers,
)
from beatfold.analysis.core.markers.rhythm import RhythmMarkers
from beatfold.analysis.core.markers.sounds import SoundMarkers
from beatfold.analysis.core.markers.strain import StrainMarkers
from beatfold.analysis.core.markers.waves import ElectromechanicalMarkers, WaveMarkers


# Fields are listed from the last base to the first.
class Markers(
    LearnedMarkers,
    PressureMarkers,
    ForceMarkers,
    StrainMarkers,
    SynchronyMarkers,
    QualityMarkers,
    EcgQualityMarkers,
    CoverageMarkers,
    BodyMarkers,
    ElectromechanicalMarkers,
    SoundMarkers,
    WaveMarkers,
    RhythmMarkers,
):
    """All that was measured in one recording. A value that was not measured is null."""

    @classmethod
    def of(cls, *groups: MarkerGroup | None) -> Self:
        """All that the groups measured."""
        fields = (field for group in groups if group for field in vars(group).items())
        return cls(**{name: value for name, value in fields if value is not None})


MARKERS: dict[str, MarkerInfo] = {name: field.metadata[-1] for name, field in Markers.model_fields.items()}


def shown_in(place: Place) -> tuple[str, ...]:
    """The names of the markers that are shown there, in order."""
    names = [name for name, info in MARKERS.items() if place in info.shown]
    return tuple(sorted(names, key=lambda name: MARKERS[name].shown[place]))
