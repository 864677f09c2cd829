"""Times from the ECG's waves to the heart sounds."""

from beatfold.analysis.core.markers.sounds import SoundMarkers
from beatfold.analysis.core.markers.waves import ElectromechanicalMarkers
from beatfold.analysis.waves.delineation import Waves


def electromechanical_markers(
    waves: Waves, sounds: SoundMarkers, cycle_s: float | None
) -> ElectromechanicalMarkers:
    """`sounds` must have been accepted. Both they and the waves are timed from the same beats."""
    if "qrs_onset" not in waves.marks_s or sounds.s1_onset_ms is None or cycle_s is None:
        return ElectromechanicalMarkers()

    # No heart sounds before it is excited. Where one seems to, the ECG's amplifier lags by an unknown time.
    q_ms = 1000 * waves.marks_s["qrs_onset"]
    q_to_s1_ms = sounds.s1_onset_ms - q_ms
    if q_to_s1_ms <= 0:
        return ElectromechanicalMarkers()

    s2_ms, qt_ms = sounds.s2_onset_ms, waves.markers.qt_ms
    return ElectromechanicalMarkers(
        q_to_s1_ms=round(q_to_s1_ms, 1),
        q_to_s1_pct=round(100 * q_to_s1_ms / (1000 * cycle_s), 2),
        electromechanical_window_ms=round(s2_ms - q_ms - qt_ms, 1) if s2_ms and qt_ms else None,
    )
