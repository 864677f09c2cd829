"""The 168 onset detectors of Giorgis et al. (2012), and the context that switches between them."""

from dataclasses import dataclass
from enum import StrEnum
from itertools import product

import numpy as np

from beatfold.analysis.sounds.heart_sounds import MeanCycle
from beatfold.dsp.arrays import Indices
from beatfold.dsp.epochs import Span
from beatfold.dsp.filters import band_pass, smooth
from beatfold.recording import Floats

# The grid as the paper's text has it, which gives its 168. Its table I also shows a window of 140 ms.
CUTOFFS_HZ = (20, 25, 30)
WINDOWS_MS = (60, 80, 100, 120)
ENVELOPES = ("absolute", "squared")
THRESHOLDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)

_HIGH_PASS_ORDER = 3  # the paper gives none; a steeper filter rings ahead of the onset
_CONTRAST_SPAN_S = 0.3  # the paper's "first 300 milliseconds"

# A sound peaks this soon after its onset. Later in S2 the ventricle fills, which can shake it harder.
_PEAK_WITHIN_S = 0.08


@dataclass(frozen=True)
class Detector:
    cutoff_hz: int
    window_ms: int
    envelope: str
    threshold: float

    def __str__(self) -> str:
        return f"{self.envelope}, {self.window_ms} ms, {self.threshold}, {self.cutoff_hz} Hz"


# Model files name a detector by its place here, so the order stays.
DETECTORS = tuple(Detector(*values) for values in product(CUTOFFS_HZ, WINDOWS_MS, ENVELOPES, THRESHOLDS))


class Control(StrEnum):
    """The variable whose quantile picks the detectors."""

    NONE = "none"
    S1_CONTRAST = "s1-contrast"
    HEART_RATE = "heart-rate"
    S2_AMPLITUDE = "s2-amplitude"


@dataclass(frozen=True, eq=False)
class Detections:
    """Each detector's onsets in ms from the beat, NaN where it failed, and each control's value."""

    s1_ms: Floats
    s2_ms: Floats
    context: dict[Control, float]
    own_ms: tuple[float, float]  # the onsets that the method itself found


def detect(mean: MeanCycle, s1: Span, s2: Span, heart_rate_bpm: float, pace: float = 1) -> Detections:
    """Run every detector on a broad-band mean cycle. The spans only say which peak is which sound."""
    envelopes = _envelopes(mean.axes, mean.rate_hz / pace)
    heads = (Span(span.onset_s, min(span.end_s, span.onset_s + _PEAK_WITHIN_S / pace)) for span in (s1, s2))
    s1_peaks, s2_peaks = (_peaks(envelopes, mean.frame.part(head)) for head in heads)
    s1_places = _onsets(envelopes, s1_peaks, earliest=np.zeros_like(s1_peaks))
    s2_places = _onsets(envelopes, s2_peaks, earliest=s1_peaks)

    def in_ms(places: Floats) -> Floats:
        return 1000 * (mean.start_s + places / mean.rate_hz)

    early = mean.axes[:, mean.frame.part(Span(mean.start_s, mean.start_s + _CONTRAST_SPAN_S / pace))]
    spread = float(np.sqrt(early.var(axis=1).sum()))
    context = {
        Control.NONE: 0.0,
        Control.S1_CONTRAST: _extent(mean, s1) / spread if spread else 0.0,
        Control.HEART_RATE: heart_rate_bpm,
        Control.S2_AMPLITUDE: _extent(mean, s2),
    }
    return Detections(in_ms(s1_places), in_ms(s2_places), context, (1000 * s1.onset_s, 1000 * s2.onset_s))


def _envelopes(axes: Floats, rate_hz: float) -> Floats:
    """One row for each cut-off, window and kind. The length of the vector stands for the paper's one axis."""
    rows = []
    for cutoff_hz in CUTOFFS_HZ:
        power = np.sum(band_pass(axes, rate_hz, cutoff_hz, None, order=_HIGH_PASS_ORDER) ** 2, axis=0)
        kinds = np.array([np.sqrt(power), power])
        rows += [smooth(kinds, round(window_ms / 1000 * rate_hz)) for window_ms in WINDOWS_MS]
    return np.concatenate(rows)


def _peaks(envelopes: Floats, part: slice) -> Indices:
    first = min(part.start, envelopes.shape[1] - 1)
    return np.asarray(first + envelopes[:, first : max(part.stop, first + 1)].argmax(axis=1))


def _onsets(envelopes: Floats, peaks: Indices, earliest: Indices) -> Floats:
    """Where each envelope last rose through each threshold before its peak, between samples."""
    rows = np.arange(len(envelopes))[:, None]
    places = np.arange(envelopes.shape[1])
    levels = envelopes[rows, peaks[:, None]] * THRESHOLDS

    searched = (places >= earliest[:, None]) & (places < peaks[:, None])
    below = (envelopes[:, None] < levels[..., None]) & searched[:, None]
    last = np.where(below, places, -1).max(axis=2)

    before, after = envelopes[rows, last], envelopes[rows, last + 1]
    rise = np.where(last >= 0, after - before, np.nan)
    return np.asarray(last + (levels - before) / rise).ravel()


def _extent(mean: MeanCycle, span: Span) -> float:
    """The largest distance between two points of the path: peak to peak, for one axis."""
    path = mean.axes[:, mean.frame.part(span)]
    return float(np.linalg.norm(path[:, :, None] - path[:, None], axis=0).max(initial=0))
