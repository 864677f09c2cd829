"""Markers of the heart sounds."""

from beatfold.analysis.core.markers.declaration import AMPLITUDE_UNIT, MarkerGroup, marker


class SoundMarkers(MarkerGroup):
    systole_ms: float | None = marker("Systole", "ms", "From the onset of S1 to that of S2.", example=303)
    diastole_ms: float | None = marker("Diastole", "ms", "The cycle less the systole.", example=371)
    s1_onset_ms: float | None = marker("S1 onset", "ms", "The start of S1, from the beat time.")
    s1_duration_ms: float | None = marker("S1 duration", "ms", "From the start of S1 to its end.")
    s1_peak_to_peak: float | None = marker("S1 amplitude", AMPLITUDE_UNIT, "The extent of S1.")
    s2_onset_ms: float | None = marker("S2 onset", "ms", "The start of S2, from the beat time.")
    s2_duration_ms: float | None = marker("S2 duration", "ms", "From the start of S2 to its end.")
    s2_peak_to_peak: float | None = marker("S2 amplitude", AMPLITUDE_UNIT, "The extent of S2.")
    s3_peak_to_peak: float | None = marker("S3 amplitude", AMPLITUDE_UNIT, "The extent of S3.")
    s1_s2_ratio: float | None = marker("S1/S2 ratio", "", "The amplitude of S1 over that of S2.")
    s1_confidence: float | None = marker(
        "S1 confidence", "", "From 0 to 1: how sure the onset of S1 is to within 15 ms (robust method only)."
    )
    s2_confidence: float | None = marker(
        "S2 confidence",
        "",
        "From 0 to 1: how sure it is that this is S2, with its onset to within 15 ms (robust method only).",
    )
    amplitude_unit: str | None = marker("Amplitude unit", "", "The unit of the amplitudes.", example="g")
