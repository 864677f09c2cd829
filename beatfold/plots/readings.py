"""Markers as people read them."""

from dataclasses import dataclass

from beatfold.analysis.core.markers import MARKERS, Markers, shown_in
from beatfold.analysis.core.markers.declaration import AMPLITUDE_UNIT
from beatfold.analysis.core.result import Analysis
from beatfold.recording import ChannelKind

_HEADLINE_COUNT = 6  # one row of tiles


@dataclass(frozen=True)
class ShownMarker:
    """A measured marker, ready to show."""

    name: str
    title: str
    value: str
    unit: str
    meaning: str


def readings(markers: Markers) -> dict[str, ShownMarker]:
    """The markers that were measured, by name."""
    shown = {}
    for name, value in markers:
        if isinstance(value, int | float):
            info = MARKERS[name]
            unit = unit_of(name, markers.amplitude_unit)
            shown[name] = ShownMarker(name, info.title, rounded(value), unit, info.meaning)
    return shown


def headline(measured: dict[str, ShownMarker]) -> list[ShownMarker]:
    """The few to show first."""
    return [measured[name] for name in shown_in("headline") if name in measured][:_HEADLINE_COUNT]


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
