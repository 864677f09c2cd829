"""Markers of the blood pressure in an artery or a ventricle."""

from beatfold.analysis.core.markers.declaration import MarkerGroup, marker


class PressureMarkers(MarkerGroup):
    systolic_pressure_mmhg: float | None = marker(
        "Systolic pressure",
        "mmHg",
        "The highest pressure of a beat: in the artery, or in the ventricle if that is the only channel.",
        example=124,
        shown={"headline": 32, "trends": 42, "groups": 22},
    )
    diastolic_pressure_mmhg: float | None = marker(
        "Diastolic pressure",
        "mmHg",
        "The lowest pressure before a beat, in the same channel.",
        example=81,
        shown={"headline": 34, "trends": 43},
    )
    mean_pressure_mmhg: float | None = marker(
        "Mean pressure",
        "mmHg",
        "The mean over the whole cycle, in the same channel.",
        example=98,
        shown={"headline": 39, "herd": 35, "trends": 44, "groups": 24},
    )
    pulse_pressure_mmhg: float | None = marker("Pulse pressure", "mmHg", "Systolic less diastolic pressure.")
    ventricular_systolic_pressure_mmhg: float | None = marker(
        "Ventricular systolic pressure", "mmHg", "The highest pressure of a beat in the ventricle."
    )
    end_diastolic_pressure_mmhg: float | None = marker(
        "End-diastolic pressure",
        "mmHg",
        "The ventricle's pressure when dP/dt rises through a tenth of its maximum.",
        example=8,
        shown={"headline": 36, "trends": 45, "groups": 26},
    )
    dpdt_max_mmhg_s: float | None = marker(
        "dP/dt max",
        "mmHg/s",
        "The fastest rise of the ventricle's pressure.",
        example=1900,
        shown={"headline": 37, "trends": 46, "groups": 28},
    )
    dpdt_min_mmhg_s: float | None = marker(
        "dP/dt min", "mmHg/s", "The fastest fall of the ventricle's pressure. It is negative.", example=-1700
    )
    tau_ms: float | None = marker(
        "Tau",
        "ms",
        "The time constant of the ventricle's relaxation, toward a pressure of zero (Weiss).",
        example=36,
        shown={"headline": 38, "trends": 47},
    )
    tau_raff_ms: float | None = marker(
        "Tau (Raff)", "ms", "The same with a fitted asymptote, so that the sensor's drift does not move it."
    )
