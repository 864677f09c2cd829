"""Where strain and force join the analysis: as a source of beats, and with markers of their own."""

from dataclasses import replace

from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.markers.declaration import MarkerGroup
from beatfold.analysis.core.result import Analysis, Reason, Rejection
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.force.measures import calibrated, forcecardiogram
from beatfold.analysis.strain.finding import WallBeats, find_contractions
from beatfold.analysis.strain.measures import measure
from beatfold.recording import ChannelKind, Recording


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


def with_mechanics(explanation: Explanation, wall: WallBeats | None, beats: Beats) -> Explanation:
    """`beats` are those of the whole recording. Each sensor must pass for the recording to be accepted."""
    analysis = explanation.analysis
    settings = analysis.settings

    if wall is not None:
        markers, series = measure(wall, beats, TRAITS[settings.species].pace)
        analysis = _joined(analysis, markers, wall.beats.rejection).model_copy(update={"strain": series})
        explanation = replace(explanation, analysis=analysis, wall=wall)

    forces = explanation.recording.of_kind(ChannelKind.FORCE)
    if forces and beats.rejection is None:
        force = forcecardiogram(explanation.recording, forces[0], explanation.beats, settings)
        explanation = replace(
            explanation, analysis=_joined(analysis, force.markers, force.rejection), force=force
        )
    return explanation


def _joined(analysis: Analysis, markers: MarkerGroup, rejection: Rejection | None) -> Analysis:
    rejection = analysis.rejection or rejection
    return analysis.model_copy(
        update={
            "accepted": rejection is None,
            "rejection": rejection,
            "markers": analysis.markers.model_copy(update=dict(markers)),
        }
    )
