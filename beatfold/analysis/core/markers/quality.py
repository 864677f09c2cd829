"""Markers of how good the signals were."""

from typing import Any

from beatfold.analysis.core.markers.declaration import MarkerGroup, marker


def _share(signal: str, title: str) -> Any:
    return marker(f"Coherent cycles, {title}", "%", f"Cycles of {signal} that correlate with the rest.")


def _snr(sound: str, signal: str, title: str) -> Any:
    return marker(f"{sound} SNR, {title}", "dB", f"A beat's peak of {sound} over the noise, on {signal}.")


class QualityMarkers(MarkerGroup):
    coherent_cycles_pct: float | None = _share("the best vibration axis", "best axis")
    coherent_cycles_x_pct: float | None = _share("the first of several axes", "X")
    coherent_cycles_y_pct: float | None = _share("the second axis", "Y")
    coherent_cycles_z_pct: float | None = _share("the third axis", "Z")
    coherent_cycles_norm_pct: float | None = _share("the norm (paper methods only)", "norm")
    s1_contrast: float | None = marker(
        "S1 contrast", "", "Standard deviation of S1 over the background's, in the mean of the best axis."
    )
    s2_contrast: float | None = marker(
        "S2 contrast", "", "Standard deviation of S2 over the background's, in the mean of the best axis."
    )
    s1_snr_db: float | None = _snr("S1", "the best axis", "best axis")
    s1_snr_x_db: float | None = _snr("S1", "the first of several axes", "X")
    s1_snr_y_db: float | None = _snr("S1", "the second axis", "Y")
    s1_snr_z_db: float | None = _snr("S1", "the third axis", "Z")
    s1_snr_norm_db: float | None = _snr("S1", "the norm (paper methods only)", "norm")
    s2_snr_db: float | None = _snr("S2", "the best axis", "best axis")
    s2_snr_x_db: float | None = _snr("S2", "the first of several axes", "X")
    s2_snr_y_db: float | None = _snr("S2", "the second axis", "Y")
    s2_snr_z_db: float | None = _snr("S2", "the third axis", "Z")
    s2_snr_norm_db: float | None = _snr("S2", "the norm (paper methods only)", "norm")


class EcgQualityMarkers(MarkerGroup):
    coherent_ecg_cycles_pct: float | None = _share("the ECG", "ECG")
    qrs_ecg_snr_db: float | None = marker("QRS-ECG SNR", "dB", "A beat's R peak over the noise, in 20-50 Hz.")
    tp_ecg_snr_db: float | None = marker("TP-ECG SNR", "dB", "A beat's R peak over the noise, in 5-50 Hz.")


class CoverageMarkers(MarkerGroup):
    beat_coverage_pct: float | None = marker(
        "Beat coverage", "%", "The share of the recording that has beats. The other markers are of that part."
    )


class SynchronyMarkers(MarkerGroup):
    clock_drift_pct: float | None = marker(
        "Clock drift",
        "%",
        "How much faster the vibration's clock runs than the ECG's. Null if they keep time.",
    )
    vibration_lag_ms: float | None = marker(
        "Vibration lag",
        "ms",
        "How far the vibration lags the nearest beat of the ECG. Null if it is in step.",
    )
