"""Every marker, declared once."""

from dataclasses import dataclass

from beatfold.analysis.core.markers.body import BodyMarkers
from beatfold.analysis.core.markers.force import ForceMarkers
from beatfold.analysis.core.markers.learned import LearnedMarkers
from beatfold.analysis.core.markers.quality import EcgQualityMarkers, QualityMarkers
from beatfold.analysis.core.markers.rhythm import RhythmMarkers
from beatfold.analysis.core.markers.sounds import SoundMarkers
from beatfold.analysis.core.markers.strain import StrainMarkers


# Fields are listed from the last base to the first.
class Markers(
    LearnedMarkers,
    ForceMarkers,
    StrainMarkers,
    QualityMarkers,
    EcgQualityMarkers,
    BodyMarkers,
    SoundMarkers,
    RhythmMarkers,
):
    """All that was measured in one recording. A value that was not measured is null."""


@dataclass(frozen=True)
class MarkerInfo:
    name: str
    title: str
    unit: str
    meaning: str


MARKERS = {
    name: MarkerInfo(name, schema["title"], schema["unit"], schema["description"])
    for name, schema in Markers.model_json_schema()["properties"].items()
}
