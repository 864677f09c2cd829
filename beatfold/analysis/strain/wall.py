"""From a grating's channel to the wall's strain, without what temperature adds."""

import numpy as np

from beatfold.dsp.channels import Resampled, at_rate
from beatfold.dsp.filters import band_pass
from beatfold.recording import Channel, ChannelKind, Floats, Recording

PICOMETRES_PER_MICROSTRAIN = 1.21  # the paper's grating, at 1,545 or 1,565 nm

_MICROSTRAIN_PER = {"ue": 1.0, "pm": 1 / PICOMETRES_PER_MICROSTRAIN, "nm": 1000 / PICOMETRES_PER_MICROSTRAIN}

# Tissue and fibre warm over many seconds, so a reference grating adds only its noise above this.
_REFERENCE_LOW_PASS_HZ = 2.0
_DRIFT_HZ = 0.1  # far below any heart rate, so that the amplitudes are kept


def in_microstrain(channel: Channel) -> bool:
    """Whether `read_wall` can convert it. Raw counts give beats, but no amplitudes."""
    return channel.unit in _MICROSTRAIN_PER


def read_wall(recording: Recording, channel: Channel, rate_hz: float) -> Resampled:
    """The strain about its own mean, less the reference grating's if the recording has one."""
    strain = at_rate(channel, rate_hz)
    values = _from_first(strain, channel)

    for reference in recording.of_kind(ChannelKind.STRAIN_REFERENCE)[:1]:
        comparable = reference.unit == channel.unit or (in_microstrain(reference) and in_microstrain(channel))
        thermal = _from_first(at_rate(reference, rate_hz), reference)[: len(values)]
        if comparable and len(thermal):
            thermal = np.pad(thermal, (0, len(values) - len(thermal)), "edge")
            values = values - band_pass(thermal, rate_hz, None, _REFERENCE_LOW_PASS_HZ, order=2)

    steady = band_pass(values, rate_hz, _DRIFT_HZ, None, order=2)
    return Resampled(steady, strain.gaps, rate_hz)


def _from_first(signal: Resampled, channel: Channel) -> Floats:
    """A wavelength's shift from its first reading stands for its shift from the unstrained one."""
    return (signal.values - signal.values[:1]) * _MICROSTRAIN_PER.get(channel.unit, 1.0)
