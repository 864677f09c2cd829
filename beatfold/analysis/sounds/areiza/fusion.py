"""From envelopes to one S1 and one S2 (Areiza-Laverde et al. 2021, sections 2.2.4 and 2.2.5)."""

from collections.abc import Sequence

import numpy as np

from beatfold.analysis.sounds.heart_sounds import MeanCycle
from beatfold.analysis.sounds.quality import contrasts
from beatfold.dsp.epochs import Frame, Span
from beatfold.dsp.peaks import run_around
from beatfold.recording import Floats

MIN_CONTRAST = 2.0  # quality stage 2, in section 2.2.5
THRESHOLDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)  # of the envelope's peak, as in Giorgis et al. (2012)

Detection = tuple[Span, Span]


def detections(mean: MeanCycle, shapes: Sequence[Floats], *, with_diastole: bool) -> list[Detection]:
    """One detection for each envelope of each axis, at the threshold where the weaker sound is clearest."""
    found = []
    for shape in shapes:
        for axis, envelope in zip(mean.axes, shape, strict=True):
            alone = MeanCycle(axis[None], mean.frame)
            tried = [pair for share in THRESHOLDS if (pair := _detect(envelope, mean.frame, share))]
            scores = [contrasts(alone, *pair, with_diastole=with_diastole).min() for pair in tried]
            if tried:
                found.append(tried[int(np.argmax(scores))])
    return found


def fuse(mean: MeanCycle, found: Sequence[Detection], *, with_diastole: bool) -> Detection | None:
    """Each sound's mean instants, weighted by the contrasts of at least 2 that they give on every axis."""
    if not found:
        return None

    scores = np.array([contrasts(mean, *pair, with_diastole=with_diastole) for pair in found])
    relevance = np.where(scores >= MIN_CONTRAST, scores, 0).sum(axis=2)
    if not relevance.any(axis=0).all():
        return None

    instants = np.array([[(span.onset_s, span.end_s) for span in pair] for pair in found])
    fused = np.einsum("ds,dsi->si", relevance / relevance.sum(axis=0), instants)
    s1, s2 = (Span(float(onset_s), float(end_s)) for onset_s, end_s in fused)
    if (
        s2.onset_s <= s1.end_s
        or contrasts(mean, s1, s2, with_diastole=with_diastole).max(axis=1).min() < MIN_CONTRAST
    ):
        return None
    return s1, s2


def _detect(envelope: Floats, frame: Frame, share: float) -> Detection | None:
    """S1 about the first half's peak, from the R peak at the earliest; S2 about the largest peak after it."""
    beat, half = frame.lead, frame.count // 2
    s1_peak = beat + int(envelope[beat:half].argmax())
    s1_first, s1_end = run_around(envelope, s1_peak, share * envelope[s1_peak])
    if s1_end > half:
        return None

    # The tail of S1 may still be above all of S2, so the search starts where the envelope stops falling.
    rising = np.flatnonzero(np.diff(envelope[s1_end:]) > 0)
    if not len(rising):
        return None
    valley = s1_end + int(rising[0])
    s2_peak = valley + int(envelope[valley:].argmax())
    s2_first, s2_end = run_around(envelope, s2_peak, share * envelope[s2_peak])
    if s2_first <= valley:
        return None

    s1 = Span(frame.time_s(max(s1_first, beat)), frame.time_s(s1_end))
    return s1, Span(frame.time_s(s2_first), frame.time_s(s2_end))
