"""Markers that exist only where a denoiser or a classifier was chosen."""

from beatfold.analysis.core.markers.declaration import MarkerGroup, marker


class LearnedMarkers(MarkerGroup):
    denoiser_gain: float | None = marker(
        "Denoiser gain",
        "",
        "The extent of the mean beat in the amplitudes' band after the denoiser, over that before it.",
    )
    classifier_score: float | None = marker(
        "Classifier score", "", "From 0 to 1: how much the attached model takes this for its positive class."
    )
