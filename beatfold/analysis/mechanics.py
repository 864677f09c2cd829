"""Where strain and force join the analysis: as a source of beats, and with markers of their own."""

from dataclasses import dataclass

from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.markers.strain import StrainMarkers
from beatfold.analysis.core.result import Reason, Rejection, StrainSeries
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.force.measures import Forcecardiogram, calibrated, forcecardiogram
from beatfold.analysis.strain.finding import WallBeats, find_contractions
from beatfold.analysis.strain.measures import measure
from beatfold.recording import ChannelKind, Recording


@dataclass(frozen=True)
class StrainResult:
    """Empty without a strain channel."""

    markers: StrainMarkers | None = None
    series: StrainSeries | None = None
    rejection: Rejection | None = None


def find_wall_beats(recording: Recording, settings: AnalysisSettings) -> WallBeats | None:
    """The contractions of the first strain channel that has any. None without a strain channel."""
    refused = []
    for channel in recording.of_kind(ChannelKind.STRAIN):
        wall = find_contractions(recording, channel, settings)
        if wall.beats.rejection is None:
            return wall
        refused.append(wall)
    return refused[0] if refused else None


def best_beats(
    beats: Beats, wall: WallBeats | None, recording: Recording, settings: AnalysisSettings
) -> Beats:
    """The ECG's beats if they are sound; then the wall's, the vibration's, and last the force's."""
    if beats.rejection is None and (beats.source is ChannelKind.ECG or not wall or wall.beats.rejection):
        return beats

    # The force on the chest dips at each emptying, much as a strain does.
    for force in () if wall else recording.of_kind(ChannelKind.FORCE)[:1]:
        wall = find_contractions(recording, calibrated(force, settings), settings)

    nothing_else = beats.rejection is not None and beats.rejection.reason is Reason.NO_CARDIAC_CHANNEL
    return wall.beats if wall and (nothing_else or wall.beats.rejection is None) else beats


def measure_strain(wall: WallBeats | None, beats: Beats, settings: AnalysisSettings) -> StrainResult:
    """`beats` are those of the whole recording."""
    if wall is None:
        return StrainResult()
    return StrainResult(*measure(wall, beats, TRAITS[settings.species].pace), wall.beats.rejection)


def measure_force(recording: Recording, beats: Beats, settings: AnalysisSettings) -> Forcecardiogram | None:
    """Of the first force channel. None without one, or without beats to average it by."""
    forces = recording.of_kind(ChannelKind.FORCE)
    if not forces or beats.rejection:
        return None
    return forcecardiogram(recording, forces[0], beats, settings)
