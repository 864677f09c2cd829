"""What the animal is doing: breathing, moving, lying."""

from beatfold.analysis.beats.series import Beats
from beatfold.analysis.markers.body import BodyMarkers
from beatfold.analysis.settings import AnalysisSettings
from beatfold.recording import Recording


def body_markers(recording: Recording, beats: Beats, settings: AnalysisSettings) -> BodyMarkers:
    return BodyMarkers()
