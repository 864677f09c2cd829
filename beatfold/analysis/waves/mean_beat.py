"""The coherent mean of an ECG's normal beats."""

from dataclasses import dataclass

import numpy as np

from beatfold.analysis.beats.series import Beats, median
from beatfold.dsp import epochs
from beatfold.dsp.arrays import Indices, Mask
from beatfold.dsp.channels import at_rate
from beatfold.dsp.epochs import Frame, Span
from beatfold.dsp.hum import subtract_hum
from beatfold.recording import Channel, Floats

# All times here are a person's or a pig's. Another species is sampled faster by its `wave_pace`.
RATE_HZ = 250.0
FRAME = Frame(RATE_HZ, lead=128, count=320)  # from -512 to 768 ms: holds a PR of 440 ms and a QT of 750 ms

FEWEST_BEATS = 3  # of two beats that differ, nothing says which is right

_CORE = Frame.around(RATE_HZ, -0.2, 0.4)  # a beat is used only if the recording holds this much of it
_KNOT = Frame.around(RATE_HZ, -0.1, -0.04)  # about the PR segment, where the baseline is read
_QRS = Span(-0.06, 0.08)
_LEAST_CORRELATION = 0.8  # of a QRS with the median one; a ventricular or buried beat has less
_NOISY_RATIO = 4.0  # in power over the median beat's noise, so twice its amplitude


@dataclass(frozen=True)
class MeanBeat:
    """In the lead's unit. `beats` has a row for each beat that was averaged, without the baseline."""

    values: Floats
    beats: Floats
    frame: Frame

    def at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.frame.times_s, self.values))

    def error(self, span: Span) -> float:
        """The standard error of the mean within a span, about that span's own level."""
        residuals = (self.beats - self.values)[:, self.frame.part(span)]
        return float(np.sqrt(median(residuals.var(axis=1)) / (len(self.beats) - 1)))


def mean_beat(lead: Channel, beats: Beats, pace: float, frame: Frame = FRAME) -> MeanBeat | None:
    """The interquartile mean of the normal beats that agree. None if too few do.

    A neighbour that comes early leaves no trace in such a mean. There is no high-pass filter, since one
    would bend the ST segment and the T wave.
    """
    ecg = at_rate(lead, RATE_HZ * pace)
    times_s = beats.times_s * pace
    usable = epochs.whole(times_s, _CORE, len(ecg.values))
    if ecg.gaps.any():
        usable &= ~epochs.cut(ecg.gaps, epochs.first_samples(times_s, _CORE), _CORE.count).any(axis=1)
    chosen = _normal(beats, usable)
    if chosen.sum() < FEWEST_BEATS:
        return None

    baseline = _baseline(ecg.values, epochs.first_samples(times_s[~beats.ectopic], _KNOT))
    values = subtract_hum(ecg.values - baseline, ecg.rate_hz, pace)
    rows = epochs.cut(values, epochs.first_samples(times_s[chosen], frame), frame.count, hold_ends=True)

    rows = rows[_coherent(rows, frame)]
    return MeanBeat(epochs.interquartile_mean(rows), rows, frame) if len(rows) >= FEWEST_BEATS else None


def _normal(beats: Beats, usable: Mask) -> Mask:
    """A premature beat falls on the T wave before it, so that beat is left out too, if enough remain."""
    normal = usable & ~beats.ectopic
    undisturbed = normal & ~np.append(beats.ectopic[1:], False)
    return undisturbed if undisturbed.sum() >= max(FEWEST_BEATS, normal.sum() / 3) else normal


def _baseline(values: Floats, starts: Indices) -> Floats:
    """Straight lines from one beat's PR segment to the next, which leave the shape of a beat as it is."""
    levels = epochs.cut(values, starts, _KNOT.count, hold_ends=True).mean(axis=1)
    return np.asarray(np.interp(np.arange(len(values)), starts + _KNOT.count / 2, levels))


def _coherent(rows: Floats, frame: Frame) -> Mask:
    core = rows[:, frame.lead - _CORE.lead :][:, : _CORE.count]
    usual = epochs.interquartile_mean(core)
    qrs = _CORE.part(_QRS)
    alike = epochs.unit_rows(core[:, qrs]) @ epochs.unit_rows(usual[qrs]) >= _LEAST_CORRELATION

    noise = (core - usual).var(axis=1)
    return np.asarray(alike & (noise <= _NOISY_RATIO * median(noise) + 1e-3 * usual.var()))
