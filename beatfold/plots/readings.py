"""Markers as people read them."""

from dataclasses import dataclass

from beatfold.analysis.core.markers import MARKERS, Markers
from beatfold.analysis.core.markers.declaration import AMPLITUDE_UNIT
from beatfold.analysis.core.result import Analysis
from beatfold.recording import ChannelKind

_HEADLINE_COUNT = 6
_BY_INTEREST = (
    "heart_rate_bpm",
    "strain_amplitude_ue",
    "strain_rate_ue_per_s",
    "force_low_peak_to_peak_n",
    "force_lag_ms",
    "systole_ms",
    "diastole_ms",
    "s1_peak_to_peak",
    "s2_peak_to_peak",
    "sdnn_ms",
    "breathing_rate_per_min",
)


@dataclass(frozen=True)
class Reading:
    """A measured marker, ready to show."""

    name: str
    title: str
    value: str
    unit: str
    meaning: str


def readings(markers: Markers) -> dict[str, Reading]:
    """The markers that were measured, by name."""
    shown = {}
    for name, value in markers:
        if isinstance(value, int | float):
            info = MARKERS[name]
            unit = unit_of(name, markers.amplitude_unit)
            shown[name] = Reading(name, info.title, rounded(value), unit, info.meaning)
    return shown


def headline(measured: dict[str, Reading]) -> list[Reading]:
    """The few to show first."""
    return [measured[name] for name in _BY_INTEREST if name in measured][:_HEADLINE_COUNT]


def origin_of_beats(analysis: Analysis) -> str:
    beats, source = f"{len(analysis.beats_s)} beats", analysis.beat_source
    if source is None:
        return beats
    return f"{beats} from the {source.upper() if source in (ChannelKind.ECG, ChannelKind.PCG) else source}"


def unit_of(marker: str, amplitude_unit: str | None) -> str:
    unit = MARKERS[marker].unit
    return (amplitude_unit or "") if unit == AMPLITUDE_UNIT else unit


def rounded(value: float) -> str:
    """With no more digits than a marker deserves."""
    return f"{value:.0f}" if abs(value) >= 100 or isinstance(value, int) else f"{value:.3g}"
