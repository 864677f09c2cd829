"""Markers of what the animal is doing."""

from beatfold.analysis.core.markers.declaration import MarkerGroup, Watch, marker


class BodyMarkers(MarkerGroup):
    breathing_rate_per_min: float | None = marker(
        "Breathing rate",
        "/min",
        "Breaths a minute.",
        example=22,
        shown={"headline": 110, "herd": 50, "trends": 70},
        watch=Watch(column=3, worse=+1, daily_spread=0.04, hourly_spread=0.08, is_portable=True),
        loinc=("9279-1", "Respiratory rate"),
        is_vital_sign=True,
    )
    activity_g: float | None = marker(
        "Activity",
        "g",
        "RMS acceleration of the body's movement.",
        shown={"herd": 60, "trends": 80},
        watch=Watch(column=4, worse=-1, daily_spread=0.12, hourly_spread=0.30),
    )
    pitch_deg: float | None = marker(
        "Pitch", "°", "Orientation: how far the sensor's X axis points above the horizon."
    )
    roll_deg: float | None = marker(
        "Roll", "°", "Orientation: the sensor's turn about its X axis; 0 with Z up, 90 with Y up."
    )
