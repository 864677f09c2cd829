"""The quality measures of Areiza-Laverde et al. (2021), section 2.2.5: contrast, SNR and coherent shares."""

from collections.abc import Sequence

import numpy as np

from beatfold.analysis.core.markers.quality import QualityMarkers
from beatfold.analysis.sounds.heart_sounds import MeanCycle
from beatfold.dsp.arrays import Mask
from beatfold.dsp.epochs import Span
from beatfold.recording import Floats

# Below this, a background is silence: the ratio would only measure rounding.
_MAX_RATIO = 1e6


def contrasts(mean: MeanCycle, s1: Span, s2: Span, *, with_diastole: bool = True) -> Floats:
    """For S1 and S2 as [sound, axis]: the sound's standard deviation over that of the background.

    The background is the rest of systole and, `with_diastole`, all that follows S2.
    """
    first, second = mean.frame.part(s1), mean.frame.part(s2)
    background = mean.axes[:, first.stop : second.start]
    if with_diastole:
        background = np.hstack([background, mean.axes[:, second.stop :]])

    sounds = [mean.axes[:, first], mean.axes[:, second]]
    if min(part.shape[1] for part in (background, *sounds)) < 2:
        return np.zeros((2, len(mean.axes)))
    return _ratio(np.array([sound.std(axis=1) for sound in sounds]), background.std(axis=1))


def snr_db(signal: Floats, noise: Floats) -> Floats:
    """Equation 1, from parts of cycles as [cycle, axis, sample]: each axis's mean over the beats.

    NaN where there is nothing to measure.
    """
    if 0 in signal.shape or noise.shape[-1] < 2:
        return np.full(signal.shape[1], np.nan)

    ratios = _ratio(np.abs(signal).max(axis=-1), np.sqrt(np.vecdot(noise, noise) / noise.shape[-1]))
    measured = ratios > 0
    total_db = 20 * np.log10(np.where(measured, ratios, 1)).sum(axis=0)
    return np.asarray(total_db / np.where(measured.any(axis=0), measured.sum(axis=0), np.nan))


def quality_markers(
    letters: Sequence[str],
    coherent: Mask,
    cycles: Floats,
    mean: MeanCycle,
    s1: Span | None = None,
    s2: Span | None = None,
    *,
    with_diastole: bool = True,
) -> QualityMarkers:
    """From which cycles are coherent as [cycle, axis], and the cycles in the frame of `mean`.

    `letters` names the axes as the markers do. A lone axis has none, and gives only the "best axis" markers.
    """
    by_axis = {"coherent_cycles{}_pct": 100 * coherent.mean(axis=0)}
    values = {}
    if s1 is not None and s2 is not None:
        between = cycles[..., mean.frame.part(Span(s1.end_s, s2.onset_s))]
        by_axis["s1_snr{}_db"] = snr_db(cycles[..., mean.frame.part(s1)], between)
        by_axis["s2_snr{}_db"] = snr_db(cycles[..., mean.frame.part(s2)], between)
        best = contrasts(mean, s1, s2, with_diastole=with_diastole).max(axis=1)
        values = {"s1_contrast": best[0] or np.nan, "s2_contrast": best[1] or np.nan}

    for pattern, measures in by_axis.items():
        values[pattern.format("")] = np.fmax.reduce(measures)
        values |= {
            pattern.format(f"_{letter}"): measures[axis] for axis, letter in enumerate(letters) if letter
        }
    return QualityMarkers(
        **{name: round(float(value), 2) for name, value in values.items() if np.isfinite(value)}
    )


def _ratio(signal: Floats, noise: Floats) -> Floats:
    floor = np.maximum(noise, signal / _MAX_RATIO)
    return np.asarray(signal / np.where(floor > 0, floor, 1))
