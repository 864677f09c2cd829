"""Markers of the beats alone."""

from beatfold.analysis.core.markers.declaration import MarkerGroup, Watch, marker


class RhythmMarkers(MarkerGroup):
    heart_rate_bpm: float | None = marker(
        "Heart rate",
        "bpm",
        "60 over the median beat interval.",
        example=89,
        shown={"headline": 10, "table": 10, "herd": 10, "trends": 10, "groups": 10},
        heading="HR bpm",
        watch=Watch(
            column=0, worse=+1, daily_spread=0.03, hourly_spread=0.08, either_way=True, is_portable=True
        ),
        loinc=("8867-4", "Heart rate"),
        is_vital_sign=True,
    )
    cycle_ms: float | None = marker("Cycle", "ms", "The median beat interval.", example=674)
    sdnn_ms: float | None = marker(
        "SDNN",
        "ms",
        "Standard deviation of the intervals between normal beats.",
        shown={"headline": 100},
        loinc=("80404-7", "R-R interval.standard deviation (Heart rate variability)"),
    )
    rmssd_ms: float | None = marker(
        "RMSSD",
        "ms",
        "RMS of the changes between successive normal intervals.",
        shown={"trends": 90, "groups": 70},
        watch=Watch(column=5, worse=-1, daily_spread=0.10, hourly_spread=0.20, is_portable=True),
    )
    ectopic_beats: int | None = marker(
        "Ectopic beats", "beats", "Beats that are premature or of another shape."
    )
    longest_pause_s: float | None = marker(
        "Longest pause", "s", "The longest time with signal and no beat, the recording's ends included."
    )
