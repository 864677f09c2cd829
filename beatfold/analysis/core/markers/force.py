"""Markers of a forcecardiogram. Its low part is 0.5-5 Hz, and its high part 10-20 Hz."""

from beatfold.analysis.core.markers.declaration import MarkerGroup, Watch, marker


class ForceMarkers(MarkerGroup):
    force_low_peak_to_peak_n: float | None = marker(
        "Force, low part",
        "N",
        "The extent of the R-triggered average in 0.5-5 Hz.",
        example=0.08,
        shown={"headline": 40, "herd": 40, "trends": 50, "groups": 30},
        watch=Watch(column=7, worse=-1, daily_spread=0.05, hourly_spread=0.10, needs_acceptance=True),
    )
    force_high_peak_to_peak_n: float | None = marker(
        "Force, high part", "N", "The extent of the R-triggered average in 10-20 Hz.", example=0.02
    )
    force_trough_ms: float | None = marker(
        "Force trough", "ms", "From the R peak to the low part's deepest point.", example=240
    )
    force_peak_ms: float | None = marker(
        "Force peak", "ms", "From the R peak to the high part's first positive peak.", example=70
    )
    force_lag_ms: float | None = marker(
        "Acceleration lag",
        "ms",
        "How far the accelerometer's high part lags the force's.",
        example=12.3,
        shown={"headline": 50},
    )
    force_high_correlation: float | None = marker(
        "Correlation, high parts", "", "Pearson's r of force and acceleration in 10-20 Hz, once aligned."
    )
    force_low_correlation: float | None = marker(
        "Correlation, low parts", "", "Pearson's r of force and acceleration in 0.5-5 Hz, at the same lag."
    )
    force_low_agreement_ms: float | None = marker(
        "Agreement, troughs", "ms", "Limits of agreement (±) of the troughs' intervals with the ECG's."
    )
    force_high_agreement_ms: float | None = marker(
        "Agreement, peaks", "ms", "Limits of agreement (±) of the peaks' intervals with the ECG's."
    )
