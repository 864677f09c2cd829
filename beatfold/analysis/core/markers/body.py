"""Markers of what the animal is doing."""

from beatfold.analysis.core.markers.declaration import MarkerGroup, marker


class BodyMarkers(MarkerGroup):
    breathing_rate_per_min: float | None = marker("Breathing rate", "/min", "Breaths a minute.", example=22)
    activity_g: float | None = marker("Activity", "g", "RMS acceleration of the body's movement.")
    pitch_deg: float | None = marker(
        "Pitch", "°", "Orientation: how far the sensor's X axis points above the horizon."
    )
    roll_deg: float | None = marker(
        "Roll", "°", "Orientation: the sensor's turn about its X axis; 0 with Z up, 90 with Y up."
    )
