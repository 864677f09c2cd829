"""Heart rate, its variability, and ectopic beats."""

from beatfold.analysis.beats.series import Beats
from beatfold.analysis.markers.rhythm import RhythmMarkers


def rhythm_markers(beats: Beats) -> RhythmMarkers:
    cycle_s = beats.cycle_s
    if cycle_s is None:
        return RhythmMarkers()
    return RhythmMarkers(heart_rate_bpm=60 / cycle_s, cycle_ms=1000 * cycle_s)
