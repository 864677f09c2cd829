"""A recording against one of its own channels, as in section 2.3 of Areiza-Laverde et al. (2021)."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.beats.matching import BeatAgreement, compare_beats
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.networks import Networks
from beatfold.analysis.pipeline import explain
from beatfold.analysis.sounds.ecg_quality import EcgQuality
from beatfold.analysis.sounds.profiles import (
    AMPLITUDE_CYCLES,
    SoundProfile,
    TimeProfile,
    running_mean,
    time_profile,
)
from beatfold.analysis.sounds.stage import measure_sounds, sound_input
from beatfold.analysis.sounds.vibration import RATE_HZ
from beatfold.dsp.channels import at_rate
from beatfold.dsp.filters import band_pass
from beatfold.errors import SettingsError
from beatfold.recording import Channel, ChannelKind, Floats, Recording

_KINDS = (ChannelKind.ECG, ChannelKind.PCG, ChannelKind.ACCELERATION, ChannelKind.PRESSURE)
_MIN_PAIRS = 5  # with fewer, even r = 0.9 can be chance (p > 0.05)
_PRESSURE_BELOW_HZ = 40.0  # a catheter rings above this
_PRESSURE_LEAD_S = 0.1  # before the beat: where the ECG lags, the pressure rises first


class SoundAgreement(BaseModel):
    """Pearson's r between a sound's time profile and the reference's. Null where it cannot be measured."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    amplitude_r: float | None
    axis_amplitude_r: dict[str, float | None] = Field(description="Of each axis's own peak-to-peak value.")
    duration_r: float | None


class ReferenceComparison(BaseModel):
    """An ECG reference fills `beats`. Any other fills `s1` and `s2`, or says in `problem` why not."""

    model_config = ConfigDict(frozen=True)

    channel: str
    kind: ChannelKind
    beats: BeatAgreement | None = None
    s1: SoundAgreement | None = None
    s2: SoundAgreement | None = None
    problem: str | None = None


def without(recording: Recording, channel_name: str) -> Recording:
    """What is left to analyse. Raises SettingsError if the channel is absent or cannot be a reference."""
    reference = _channel(recording, channel_name)
    return replace(recording, channels=tuple(c for c in recording.channels if c is not reference))


def compare(
    recording: Recording,
    channel_name: str,
    settings: AnalysisSettings | None = None,
    explanation: Explanation | None = None,
) -> ReferenceComparison:
    """`explanation` is that of the recording `without` the channel, if it has been made already.

    Against a pressure, S1 is compared with each beat's steepest rise, and S2 with its steepest fall.
    """
    settings = AnalysisSettings.of(settings)
    channel = _channel(recording, channel_name)
    explanation = explanation or explain(without(recording, channel_name), settings)
    comparison = ReferenceComparison(channel=channel.name, kind=channel.kind)
    pace = TRAITS[settings.species].pace

    if channel.kind is ChannelKind.ECG:
        lead = find_beats(Recording((channel,)), settings)
        if lead.rejection:
            return comparison.model_copy(update={"problem": f"In the reference: {lead.rejection.message}"})
        agreement = compare_beats(lead.times_s, np.array(explanation.analysis.beats_s), pace=pace)
        return comparison.model_copy(update={"beats": agreement})

    own = explanation.profile()
    if own is None:
        return comparison.model_copy(update={"problem": "S1 and S2 were not found in the recording."})

    channel = channel.window(explanation.start_s, explanation.start_s + explanation.recording.duration_s)
    other: TimeProfile | None
    if channel.kind is ChannelKind.PRESSURE:
        other = _pressure_profile(channel, own.beats_s, explanation.beats.cycle_s or 0, pace)
    else:
        given = sound_input(
            Recording((channel,)), replace(explanation.beats, channel=None), EcgQuality(), settings
        )
        sounds = measure_sounds(given, settings, Networks().sounds).sounds
        other = time_profile(sounds, settings) if sounds else None
    if other is None:
        return comparison.model_copy(update={"problem": "S1 and S2 were not found in the reference."})

    _, ours, theirs = np.intersect1d(own.beats_s, other.beats_s, return_indices=True)

    def agreement_of(sound: SoundProfile, reference: SoundProfile) -> SoundAgreement:
        amplitude = reference.amplitude[theirs]
        axes = zip(own.axis_names, sound.axis_peak_to_peak[ours].T, strict=True)
        return SoundAgreement(
            amplitude_r=_correlation(sound.amplitude[ours], amplitude),
            axis_amplitude_r={name: _correlation(values, amplitude) for name, values in axes},
            duration_r=_correlation(sound.duration_ms[ours], reference.duration_ms[theirs]),
        )

    return comparison.model_copy(
        update={"s1": agreement_of(own.s1, other.s1), "s2": agreement_of(own.s2, other.s2)}
    )


def _channel(recording: Recording, name: str) -> Channel:
    channel = next((channel for channel in recording.channels if channel.name == name), None)
    if channel is None:
        names = ", ".join(channel.name for channel in recording.channels)
        raise SettingsError(f"there is no reference channel {name!r}; the channels are {names}")
    if channel.kind not in _KINDS:
        raise SettingsError(f"the reference {name!r} is of kind {channel.kind}; expected {', '.join(_KINDS)}")
    return channel


def _pressure_profile(channel: Channel, beats_s: Floats, cycle_s: float, pace: float) -> TimeProfile:
    pressure = at_rate(channel, RATE_HZ * pace)
    slope = np.diff(band_pass(pressure.values, RATE_HZ, None, _PRESSURE_BELOW_HZ, order=2))
    slope[pressure.gaps[1:]] = np.nan

    steepest = np.full((len(beats_s), 2), np.nan)
    count = round(cycle_s * pressure.rate_hz)
    for beat, first in enumerate(np.rint((beats_s * pace - _PRESSURE_LEAD_S) * RATE_HZ).astype(int)):
        if 0 <= first <= len(slope) - count:
            steepest[beat] = slope[first : first + count].max(), -slope[first : first + count].min()

    none = np.full(len(beats_s), np.nan)
    rise, fall = (SoundProfile(row, row[:, None], none) for row in running_mean(steepest, AMPLITUDE_CYCLES).T)
    return TimeProfile(beats_s, (channel.name,), rise, fall)


def _correlation(first: Floats, second: Floats) -> float | None:
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < _MIN_PAIRS or not (np.ptp(first[both]) and np.ptp(second[both])):
        return None
    return round(float(np.corrcoef(first[both], second[both])[0, 1]), 3)
