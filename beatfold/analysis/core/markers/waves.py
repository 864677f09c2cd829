"""Markers of the ECG's waves, alone and together with the heart sounds."""

from beatfold.analysis.core.markers.declaration import MarkerGroup, marker


class WaveMarkers(MarkerGroup):
    pr_ms: float | None = marker(
        "PR",
        "ms",
        "From the onset of the P wave to that of the QRS.",
        example=118,
        shown={"headline": 92, "table": 12, "trends": 64},
        loinc=("8625-6", "P-R Interval"),
    )
    qrs_ms: float | None = marker(
        "QRS",
        "ms",
        "From the onset of the QRS to its end, the J point.",
        example=66,
        shown={"headline": 94, "table": 14},
        loinc=("8633-0", "QRS duration"),
    )
    qt_ms: float | None = marker(
        "QT",
        "ms",
        "From the onset of the QRS to the end of the T wave.",
        example=342,
        shown={"headline": 96},
        loinc=("8634-8", "Q-T interval"),
    )
    qtc_ms: float | None = marker(
        "QTc",
        "ms",
        "QT corrected for the median beat interval, by the formula that `qt_correction` names.",
        example=390,
        shown={"headline": 55, "table": 16, "trends": 62, "groups": 45},
        loinc=("8636-3", "Q-T interval corrected"),
    )
    st_level_mv: float | None = marker(
        "ST level", "mV", "The ST segment above the level at the onset of the QRS.", example=0.02
    )
    st_level_pct: float | None = marker(
        "Relative ST level", "%", "The ST level as a share of the QRS's height, so it needs no calibration."
    )


class ElectromechanicalMarkers(MarkerGroup):
    q_to_s1_ms: float | None = marker(
        "Q to S1",
        "ms",
        "From the onset of the QRS to that of S1: the electromechanical activation time.",
        example=52,
    )
    q_to_s1_pct: float | None = marker(
        "Relative Q to S1", "%", "Q to S1 as a share of the cycle.", example=7.7
    )
    electromechanical_window_ms: float | None = marker(
        "Electromechanical window", "ms", "The time from the onset of the QRS to that of S2, less QT."
    )
