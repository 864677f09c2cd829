"""Markers of the strain of the heart's wall."""

from beatfold.analysis.core.markers.declaration import MarkerGroup, Watch, marker


class StrainMarkers(MarkerGroup):
    strain_amplitude_ue: float | None = marker(
        "Strain amplitude",
        "µε",
        "The median shortening of the wall in one beat.",
        example=820,
        shown={"headline": 20, "herd": 30, "trends": 40, "groups": 20},
        watch=Watch(column=6, worse=-1, daily_spread=0.05, hourly_spread=0.10, needs_acceptance=True),
    )
    strain_rate_ue_per_s: float | None = marker(
        "Strain rate",
        "µε/s",
        "The median of each beat's fastest shortening.",
        example=5400,
        shown={"headline": 30},
    )
    contraction_rate_bpm: float | None = marker(
        "Contraction rate", "bpm", "60 over the median interval between contractions.", example=89
    )
    contraction_delay_ms: float | None = marker(
        "Contraction delay", "ms", "From the R peak to the start of shortening.", example=55
    )
    beats_without_contraction: int | None = marker(
        "Beats without contraction", "beats", "Beats of the ECG after which the wall did not shorten."
    )
