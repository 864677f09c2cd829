"""Markers of the beats alone."""

from beatfold.analysis.core.markers.declaration import MarkerGroup, marker


class RhythmMarkers(MarkerGroup):
    heart_rate_bpm: float | None = marker(
        "Heart rate", "bpm", "60 over the median beat interval.", example=89
    )
    cycle_ms: float | None = marker("Cycle", "ms", "The median beat interval.", example=674)
    sdnn_ms: float | None = marker("SDNN", "ms", "Standard deviation of the intervals between normal beats.")
    rmssd_ms: float | None = marker("RMSSD", "ms", "RMS of the changes between successive normal intervals.")
    ectopic_beats: int | None = marker(
        "Ectopic beats", "beats", "Beats that are premature or of another shape."
    )
