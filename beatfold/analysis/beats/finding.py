"""A recording's beats, or the reason why it has none that can be trusted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beatfold.analysis.beats import paper, species_check
from beatfold.analysis.beats.blocks import detect_by_block
from beatfold.analysis.beats.detection import Detection
from beatfold.analysis.beats.in_ecg import detect_as_paper, detect_in_ecg
from beatfold.analysis.beats.in_vibration import detect_in_vibration, with_witness
from beatfold.analysis.beats.intervals import label
from beatfold.analysis.beats.network import BeatNetworks, shipped_beat_networks
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.beats.verdict import NAMES, ErrorEstimate, has_heartbeats, judge, out_of_range
from beatfold.analysis.beats.wide_tachycardia import with_wide_tachycardia
from beatfold.analysis.core.result import Reason, Rejection, Stage
from beatfold.analysis.core.settings import AnalysisSettings, Method
from beatfold.analysis.core.species import TRAITS, Species
from beatfold.dsp.channels import span_of
from beatfold.recording import Channel, ChannelKind, Recording

SHORTEST_S = 2.0  # two beats at 60 a minute

# At a pig's pace. Below these rates a QRS or a heart sound falls between the samples.
_LOWEST_RATE_HZ = {ChannelKind.ECG: 40.0, ChannelKind.ACCELERATION: 60.0, ChannelKind.PCG: 60.0}
# A clinical ECG; a vector; one microphone.
_MOST_CHANNELS = {ChannelKind.ECG: 12, ChannelKind.ACCELERATION: 3, ChannelKind.PCG: 1}

_MOUSE_CYCLE_S = 0.12  # 500 a minute; a rat is seldom faster
_SPECIES_CHECK_BEATS, _SPECIES_CHECK_S = 40, 10.0  # enough for a template and a rhythm

_SAME_RATE = 0.1  # counted cycles are timed no better
_MOSTLY_WIDE = 0.5  # of the beats: the heart rate then rests on counted cycles


def find_beats(
    recording: Recording, settings: AnalysisSettings, networks: BeatNetworks | None = None
) -> Beats:
    """From the ECG; if that is missing or cannot be trusted, from the acceleration or the PCG.

    A poor signal gives beats with a rejection, and never raises. The papers' methods read the ECG alone.
    """
    is_robust = settings.method is Method.ROBUST
    kinds = list(NAMES) if is_robust else [ChannelKind.ECG]
    sensors = [channels[: _MOST_CHANNELS[kind]] for kind in kinds if (channels := recording.of_kind(kind))]
    if not sensors:
        return Beats(rejection=_no_channel(recording, settings.method))

    networks = networks or shipped_beat_networks()
    attempts: list[Beats] = []
    for index, channels in enumerate(sensors):
        is_ecg = channels[0].kind is ChannelKind.ECG
        witnesses = sensors[index + 1] if is_ecg and len(sensors) > 1 else ()

        # A lead that misleads can spoil the others, so each is also tried alone.
        alone = [[lead] for lead in channels] if is_ecg and len(channels) > 1 and is_robust else []
        for tried in (channels, *alone):
            attempts.append(_find_in(tried, witnesses, settings, networks))
            if _is_final(attempts[-1]):
                return attempts[-1] if is_ecg else _instead_of(attempts[0], attempts[-1])

    beats = next((beats for beats in attempts if len(beats)), attempts[0])
    return _instead_of(attempts[0], beats)


def _is_final(beats: Beats) -> bool:
    """A tremor can look like a wide tachycardia, so counted cycles wait for the other sensors."""
    if beats.rejection:
        return beats.rejection.reason is Reason.HEART_RATE_OUT_OF_RANGE
    return bool(beats.wide.mean() < _MOSTLY_WIDE)


def _instead_of(first: Beats, later: Beats) -> Beats:
    """The later sensor's beats, unless they only confirm the first one's tachycardia."""
    if not first.rejection and abs((later.cycle_s or 0) / (first.cycle_s or np.inf) - 1) < _SAME_RATE:
        return first
    return replace(later, spikes_s=first.spikes_s, missing_s=first.missing_s)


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

    def detect(block: Sequence[Channel], start_s: float) -> Detection:
        detection = _detect(block, pace, networks)
        if not hints and pace == 1 and (cycle_s := species_check.rodent_cycle_s(detection.trace)):
            hints.append((start_s, cycle_s))

        span_s = (start_s / pace, (start_s + detection.trace.duration_s) / pace)
        axes = [axis for axis in span_of(witnesses, *span_s) if not _unreadable([axis], species)]
        return with_witness(detection, axes, pace, networks.vibration) if axes else detection

    beats = _judged(*detect_by_block(channels, pace, detect), channels[0].kind, species)
    others, span_s = ([Species.PIG], (0.0, _SPECIES_CHECK_S)) if pace > 1 else ([], (0.0, 0.0))
    if hints:
        start_s, cycle_s = hints[0]
        others = [Species.MOUSE] if cycle_s < _MOUSE_CYCLE_S else [Species.RAT, Species.MOUSE]
        span_s = (start_s, start_s + _SPECIES_CHECK_BEATS * cycle_s)

    for other in others:
        rate_bpm = _rate_as(other, span_of(channels, *span_s), beats, networks)

        # A small animal in a wide tachycardia looks like a pig, but at a rate that suits its own species.
        if rate_bpm and (pace == 1 or rate_bpm < TRAITS[species].heart_rate_bpm[0]):
            return Beats(rejection=out_of_range(rate_bpm, species), missing_s=beats.missing_s)
    return beats


def _detect(block: Sequence[Channel], pace: float, networks: BeatNetworks) -> Detection:
    if block[0].kind is ChannelKind.ECG:
        detection = detect_in_ecg(block, pace, networks.ecg)
    else:
        detection = detect_in_vibration(block, pace, networks.vibration)
    if not has_heartbeats(detection, block[0].kind):
        detection = replace(detection, beats=Beats(), candidates=detection.candidates.dismissed())
    return with_wide_tachycardia(detection, block[0].name) if block[0].kind is ChannelKind.ECG else detection


def _as_paper(lead: Channel, species: Species) -> Beats:
    """The paper judges the beats later, by their coherence, so no errors are estimated here."""
    pace = TRAITS[species].pace

    def detect(block: Sequence[Channel], start_s: float) -> Detection:
        return detect_as_paper(block[0], pace, max(paper.START_UP_S * pace - start_s, 0.0))

    beats, estimate = detect_by_block([lead], pace, detect)
    return _judged(beats, ErrorEstimate(flat=estimate.flat), ChannelKind.ECG, species)


def _judged(beats: Beats, estimate: ErrorEstimate, kind: ChannelKind, species: Species) -> Beats:
    beats = label(beats, TRAITS[species])
    return replace(
        beats, source=kind if len(beats) else None, rejection=judge(beats, estimate, kind, species)
    )


def _rate_as(other: Species, part: Sequence[Channel], beats: Beats, networks: BeatNetworks) -> float | None:
    """The heart rate of a part at another species' pace, if it shows that `beats` had the wrong setting."""
    part, pace = [channel for channel in part if len(channel.samples)], TRAITS[other].pace
    seen = _judged(
        *detect_by_block(part, pace, lambda block, _: _detect(block, pace, networks)), part[0].kind, other
    )
    if not seen.cycle_s or not species_check.overrules(seen, beats):
        return None
    if pace > 1 and not species_check.is_rodents(part[0], seen.cycle_s, pace):
        return None
    return 60 / seen.cycle_s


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

    any_sensor = "an ECG, acceleration, PCG, strain, force, or arterial or ventricular pressure channel"
    needed = any_sensor if method is Method.ROBUST else "an ECG"
    message = f"The recording has {', '.join(listed) or 'no channels'}. The {method} method needs {needed}."
    return Rejection(stage=Stage.SIGNAL, reason=Reason.NO_CARDIAC_CHANNEL, message=message)
