"""Markers of the heart sounds."""

from beatfold.analysis.core.markers.declaration import AMPLITUDE_UNIT, MarkerGroup, Watch, marker


class SoundMarkers(MarkerGroup):
    systole_ms: float | None = marker(
        "Systole",
        "ms",
        "From the onset of S1 to that of S2.",
        example=303,
        shown={"headline": 60, "table": 20, "trends": 60, "groups": 40},
    )
    diastole_ms: float | None = marker(
        "Diastole",
        "ms",
        "The cycle less the systole.",
        example=371,
        shown={"headline": 70, "table": 30},
    )
    s1_onset_ms: float | None = marker("S1 onset", "ms", "The start of S1, from the beat time.")
    s1_duration_ms: float | None = marker("S1 duration", "ms", "From the start of S1 to its end.")
    s1_peak_to_peak: float | None = marker(
        "S1 amplitude",
        AMPLITUDE_UNIT,
        "The extent of S1.",
        shown={"headline": 80, "table": 40, "herd": 20, "trends": 20, "groups": 50},
        heading="S1 p-p",
        watch=Watch(column=1, worse=-1, daily_spread=0.05, hourly_spread=0.10, needs_acceptance=True),
    )
    s1_contractility: float | None = marker(
        "S1 contractility",
        AMPLITUDE_UNIT,
        "An index that follows dP/dt max within one animal and sensor (robust method only).",
        shown={"headline": 85, "trends": 25, "groups": 55},
    )
    s2_onset_ms: float | None = marker("S2 onset", "ms", "The start of S2, from the beat time.")
    s2_duration_ms: float | None = marker("S2 duration", "ms", "From the start of S2 to its end.")
    s2_peak_to_peak: float | None = marker(
        "S2 amplitude",
        AMPLITUDE_UNIT,
        "The extent of S2.",
        shown={"headline": 90, "table": 50, "groups": 60},
        heading="S2 p-p",
    )
    s3_peak_to_peak: float | None = marker(
        "S3 amplitude",
        AMPLITUDE_UNIT,
        "The extent of S3.",
        shown={"trends": 30},
        watch=Watch(column=2, worse=+1, daily_spread=0.08, hourly_spread=0.15, needs_acceptance=True),
    )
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
