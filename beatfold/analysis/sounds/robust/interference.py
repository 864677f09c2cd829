"""What can repeat with the beat and yet be no heart sound: the ECG leaking in, and clipping."""

from dataclasses import dataclass

import numpy as np

from beatfold.analysis.core.settings import BROAD_BAND_HZ
from beatfold.analysis.sounds.ecg_quality import TP_BAND_HZ
from beatfold.analysis.sounds.heart_sounds import Cycles, MeanCycle
from beatfold.analysis.sounds.vibration import RATE_HZ
from beatfold.dsp.epochs import Span
from beatfold.dsp.filters import Spectrum
from beatfold.recording import Channel, Floats

# Of the mean cycle's variance. In the public recordings the ECG explains at most 0.8, by chance.
CROSS_TALK_SHARE = 0.9
_CROSS_TALK_BAND_HZ = (BROAD_BAND_HZ[0], TP_BAND_HZ[1])

_RAIL_S = 0.003  # a real peak is not flat for so long: a tenth of a period at 30 Hz
_CLIPPED_BEATS_SHARE = 0.3  # a judgement: fewer clipped beats hardly lower the mean


def ecg_share(mean: MeanCycle, ecg: Cycles) -> float:
    """How much of the unfiltered mean vibration is a copy of the mean ECG or of its slope."""
    lead = min(mean.frame.lead, ecg.frame.lead)
    count = lead + min(mean.frame.count - mean.frame.lead, ecg.frame.count - ecg.frame.lead)
    vibration = Spectrum.of(mean.axes, RATE_HZ).samples(_CROSS_TALK_BAND_HZ)[:, mean.frame.lead - lead :][
        :, :count
    ]
    trace = ecg.samples[:, 0].mean(axis=0)
    if not (vibration.any() and trace.any()):
        return 0.0

    trace = Spectrum.of(trace / np.abs(trace).max(), RATE_HZ).samples(
        (_CROSS_TALK_BAND_HZ[0], BROAD_BAND_HZ[1])
    )
    trace = trace[ecg.frame.lead - lead :][:count]
    copies = np.linalg.qr(np.array([trace, np.gradient(trace)]).T)[0]
    return float(np.sum((vibration @ copies) ** 2) / np.sum(vibration**2))


@dataclass(frozen=True)
class Rail:
    """When a channel sits at its highest or lowest value, in the animal's own time."""

    times_s: Floats
    least_count: float  # of samples within one sound, for that to be clipping

    @classmethod
    def of(cls, channel: Channel) -> "Rail | None":
        """None for a channel that touches its extremes too seldom to be clipped, or never leaves them."""
        samples = channel.samples
        if not len(samples):
            return None
        bottom, top = samples.min(), samples.max()
        if np.isnan(top):
            bottom, top = np.fmin.reduce(samples), np.fmax.reduce(samples)
        if top == bottom:
            return None
        places = np.flatnonzero((samples == top) | (samples == bottom))
        least_count = max(_RAIL_S * channel.rate_hz, 3)
        return cls(places / channel.rate_hz, least_count) if len(places) >= least_count else None

    def clips(self, beats_s: Floats, span: Span) -> bool:
        before, after = (
            np.searchsorted(self.times_s, beats_s + edge_s) for edge_s in (span.onset_s, span.end_s)
        )
        return bool(np.mean(after - before >= self.least_count) >= _CLIPPED_BEATS_SHARE)
