"""A recording's beats, or the reason why it has none that can be trusted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from beatfold.analysis.beats import paper
from beatfold.analysis.beats.blocks import read_blocks
from beatfold.analysis.beats.in_ecg import read_ecg, read_ecg_as_paper
from beatfold.analysis.beats.in_vibration import read_vibration, with_witness
from beatfold.analysis.beats.intervals import label
from beatfold.analysis.beats.network import BeatNetworks, shipped_beat_networks
from beatfold.analysis.beats.reading import Reading, Trace
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.beats.verdict import NAMES, Evidence, holds_a_heart, judge, out_of_range
from beatfold.analysis.core.result import Reason, Rejection, Stage
from beatfold.analysis.core.settings import AnalysisSettings, Method
from beatfold.analysis.core.species import TRAITS, Species
from beatfold.dsp.channels import span_of
from beatfold.recording import Channel, ChannelKind, Recording

SHORTEST_S = 2.0

# At a pig's pace. Below these rates a QRS or a heart sound falls between the samples.
_LOWEST_RATE_HZ = {ChannelKind.ECG: 40.0, ChannelKind.ACCELERATION: 60.0, ChannelKind.PCG: 60.0}
_MOST_CHANNELS = {ChannelKind.ECG: 12, ChannelKind.ACCELERATION: 3, ChannelKind.PCG: 1}

# A signal whose energy repeats this fast, and this clearly, may be a rodent's.
_RODENT_CYCLE_S = (0.055, 0.26)
_RODENT_REPETITION = 0.15
_SECOND_LOOK_BEATS = 40
_OTHER_RATE_RATIO = 1.3
_EVEN_SPREAD, _EVEN_SHARE = 0.3, 0.6  # in a rhythm, this share of the intervals is this near their median


def find_beats(
    recording: Recording, settings: AnalysisSettings, networks: BeatNetworks | None = None
) -> Beats:
    """From the ECG; if that is missing or cannot be trusted, from the acceleration or the PCG.

    A poor signal gives beats with a rejection, and never raises. The papers' methods read the ECG alone.
    """
    kinds = list(NAMES) if settings.method is Method.ROBUST else [ChannelKind.ECG]
    sensors = [channels[: _MOST_CHANNELS[kind]] for kind in kinds if (channels := recording.of_kind(kind))]
    if not sensors:
        return Beats(rejection=_no_channel(recording, settings.method))

    networks = networks or shipped_beat_networks()
    attempts = []
    for index, channels in enumerate(sensors):
        is_ecg = channels[0].kind is ChannelKind.ECG
        beats = _find_in(
            channels, sensors[index + 1] if is_ecg and len(sensors) > 1 else (), settings, networks
        )
        if beats.rejection is None or beats.rejection.reason is Reason.HEART_RATE_OUT_OF_RANGE:
            return beats
        attempts.append(beats)
    return next((beats for beats in attempts if len(beats)), attempts[0])


def _find_in(
    channels: Sequence[Channel],
    witnesses: Sequence[Channel],
    settings: AnalysisSettings,
    networks: BeatNetworks,
) -> Beats:
    """The channels are of one kind. The witnesses are a vibration beside an ECG."""
    species, pace = settings.species, TRAITS[settings.species].pace
    if rejection := _unreadable(channels, species):
        return Beats(rejection=rejection)
    channels = [channel for channel in channels if not _unreadable([channel], species)]

    if settings.method is not Method.ROBUST:
        return _as_paper(channels[0], species)

    hints: list[tuple[float, float]] = []

    def read(block: Sequence[Channel], start_s: float) -> Reading:
        reading = _read(block, pace, networks)
        if not hints and pace == 1 and (cycle_s := _fast_cycle_s(reading.trace)):
            hints.append((start_s, cycle_s))

        span_s = (start_s / pace, (start_s + reading.trace.duration_s) / pace)
        axes = [axis for axis in span_of(witnesses, *span_s) if not _unreadable([axis], species)]
        return with_witness(reading, axes, pace, networks.vibration) if axes else reading

    beats = _judged(*read_blocks(channels, pace, read), channels[0].kind, species)
    if hints:
        start_s, cycle_s = hints[0]
        other = Species.MOUSE if cycle_s < 0.12 else Species.RAT
        return _second_look(
            beats, channels, species, other, (start_s, start_s + _SECOND_LOOK_BEATS * cycle_s), networks
        )
    if pace > 1:
        return _second_look(beats, channels, species, Species.PIG, (0.0, 10.0), networks)
    return beats


def _read(block: Sequence[Channel], pace: float, networks: BeatNetworks) -> Reading:
    if block[0].kind is ChannelKind.ECG:
        reading = read_ecg(block, pace, networks.ecg)
    else:
        reading = read_vibration(block, pace, networks.vibration)
    if holds_a_heart(reading, block[0].kind):
        return reading
    return replace(reading, beats=Beats(), candidates=reading.candidates.dismissed())


def _as_paper(lead: Channel, species: Species) -> Beats:
    """The paper judges the beats later, by their coherence, so its detector's doubt counts for nothing."""
    pace = TRAITS[species].pace

    def read(block: Sequence[Channel], start_s: float) -> Reading:
        return read_ecg_as_paper(block[0], pace, max(paper.START_UP_S * pace - start_s, 0.0))

    beats, evidence = read_blocks([lead], pace, read)
    return _judged(beats, Evidence(flat=evidence.flat), ChannelKind.ECG, species)


def _judged(beats: Beats, evidence: Evidence, kind: ChannelKind, species: Species) -> Beats:
    beats = label(beats, longest_cycle_s=60 / TRAITS[species].heart_rate_bpm[0])
    return replace(
        beats, source=kind if len(beats) else None, rejection=judge(beats, evidence, kind, species)
    )


def _fast_cycle_s(trace: Trace) -> float | None:
    """The period at which the signal's energy repeats, if that is as short as a rodent's cycle."""
    energy = np.abs(np.diff(trace.rows.clip(-2, 2))).sum(axis=0)
    shortest, longest = (round(cycle_s * trace.rate_hz) for cycle_s in _RODENT_CYCLE_S)
    if len(energy) < 8 * longest:
        return None

    spectrum = fft.rfft(energy - energy.mean(), fft.next_fast_len(len(energy), real=True))
    repetition = fft.irfft(spectrum.real**2 + spectrum.imag**2)[: 6 * longest]
    lag = shortest + int(repetition[shortest:longest].argmax())

    rise = repetition[lag] - max(repetition[:lag].min(), 0)
    if rise <= _RODENT_REPETITION * repetition[0] or repetition[lag] < 0.7 * repetition[longest:].max():
        return None
    return lag / trace.rate_hz


def _second_look(
    beats: Beats,
    channels: Sequence[Channel],
    species: Species,
    other: Species,
    span_s: tuple[float, float],
    networks: BeatNetworks,
) -> Beats:
    """Read a part at another species' pace. If that shows another heart rate, the setting is wrong."""
    part = [channel for channel in span_of(channels, *span_s) if len(channel.samples)]
    pace = TRAITS[other].pace
    seen = _judged(
        *read_blocks(part, pace, lambda block, _: _read(block, pace, networks)), part[0].kind, other
    )
    if seen.rejection or not seen.cycle_s:
        return beats

    # A slow reading of a fast heart skips beats, so where both are trusted the faster one is right.
    # But what comes in bursts, as a pacemaker's two spikes do, is a part of each slow beat.
    is_even = np.mean(np.abs(np.diff(seen.times_s) / seen.cycle_s - 1) < _EVEN_SPREAD) >= _EVEN_SHARE
    is_faster = not beats.cycle_s or beats.cycle_s >= _OTHER_RATE_RATIO * seen.cycle_s
    if beats.rejection is None and not (is_faster and is_even):
        return beats
    return Beats(rejection=out_of_range(60 / seen.cycle_s, species))


def _unreadable(channels: Sequence[Channel], species: Species) -> Rejection | None:
    kind = channels[0].kind
    lowest_hz = _LOWEST_RATE_HZ[kind] * TRAITS[species].pace
    fast = [channel for channel in channels if channel.rate_hz >= lowest_hz]
    if not fast:
        found_hz = max(channel.rate_hz for channel in channels)
        message = (
            f"The {NAMES[kind]} is sampled at {found_hz:g} Hz; a {species}'s beats need {lowest_hz:g} Hz."
        )
        return Rejection(stage=Stage.SIGNAL, reason=Reason.LOW_SAMPLE_RATE, message=message)

    duration_s = max(channel.duration_s for channel in fast)
    if duration_s < SHORTEST_S:
        message = f"The {NAMES[kind]} lasts {duration_s:.3g} s; at least {SHORTEST_S:g} s are needed."
        return Rejection(stage=Stage.SIGNAL, reason=Reason.TOO_SHORT, message=message)
    return None


def _no_channel(recording: Recording, method: Method) -> Rejection:
    listed = [f"{channel.name} ({channel.kind})" for channel in recording.channels[:8]]
    if len(recording.channels) > len(listed):
        listed.append(f"and {len(recording.channels) - len(listed)} more")

    needed = "an ECG, acceleration, PCG, strain or force channel" if method is Method.ROBUST else "an ECG"
    message = f"The recording has {', '.join(listed) or 'no channels'}. The {method} method needs {needed}."
    return Rejection(stage=Stage.SIGNAL, reason=Reason.NO_CARDIAC_CHANNEL, message=message)
