"""The pipeline's stage for the rhythm: findings, heart rate and variability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.beats.matching import match_beats
from beatfold.analysis.beats.network import BeatNetworks
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.findings import STOPPED, Finding, FindingKind
from beatfold.analysis.core.markers.body import BodyMarkers
from beatfold.analysis.core.markers.rhythm import RhythmMarkers
from beatfold.analysis.core.settings import AnalysisSettings, Method
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.rhythm.finding import Arrhythmias, find_arrhythmias, only, uncounted, within
from beatfold.analysis.rhythm.network import RhythmNetwork
from beatfold.analysis.rhythm.variability import rhythm_markers
from beatfold.analysis.rhythm.verdict import rhythm_rejection
from beatfold.analysis.rhythm.witness import Witness
from beatfold.dsp.arrays import Mask
from beatfold.recording import ChannelKind, Floats, Recording

_NOT_SINUS = (FindingKind.ATRIAL_FIBRILLATION, FindingKind.VENTRICULAR_TACHYCARDIA)
_SAME_BEAT_S = 0.1  # at a pig's pace, between two detectors


@dataclass(frozen=True)
class RhythmResult:
    """`beats` leave out fibrillation, count ventricular beats as ectopic, and have the findings' verdict."""

    beats: Beats
    markers: RhythmMarkers
    findings: tuple[Finding, ...]
    ventricular_s: Floats


def measure_rhythm(
    recording: Recording,
    beats: Beats,
    wall: Beats | None,
    body: BodyMarkers,
    settings: AnalysisSettings,
    networks: tuple[BeatNetworks, RhythmNetwork],
    pulseless: Sequence[Finding] = (),
) -> RhythmResult:
    """The findings rest on the robust detector's beats whatever the method, so that no setting hides one."""
    robust = AnalysisSettings(species=settings.species)
    witness = Witness(recording, wall, robust, networks[0])
    surest = beats if settings.method is Method.ROBUST else find_beats(recording, robust, networks[0])
    found = _with_pulseless(find_arrhythmias(surest, witness, networks[1]), pulseless, beats)

    pace = TRAITS[settings.species].pace
    beatless = uncounted(found.findings, beats, pace)
    beats = only(beats, ~within(beats.times_s, beatless) & ~_in_asystole(beats, found))
    beats = replace(beats, rejection=rhythm_rejection(beats, found.findings, beatless, body, witness))

    ventricular = np.zeros(len(beats), bool)
    reach_s = _SAME_BEAT_S / pace
    ventricular[match_beats(beats.times_s, found.ventricular_s, -reach_s, reach_s)[:, 0]] = True
    beats = replace(beats, ectopic=beats.ectopic | ventricular)
    return RhythmResult(beats, _markers(beats, found), found.findings, beats.times_s[ventricular])


def _with_pulseless(found: Arrhythmias, pulseless: Sequence[Finding], beats: Beats) -> Arrhythmias:
    """A pressure's findings count where it gave the beats, unless an ECG has found what stopped them."""
    if beats.source is not ChannelKind.PRESSURE or any(finding.kind.is_urgent for finding in found.findings):
        return found
    return replace(found, findings=tuple(sorted([*found.findings, *pulseless], key=lambda one: one.start_s)))


def _in_asystole(beats: Beats, found: Arrhythmias) -> Mask:
    """What was taken for beats within one. A beat that parts two asystoles is in neither."""
    inside = np.zeros(len(beats), bool)
    for finding in found.findings:
        if finding.kind is FindingKind.ASYSTOLE:
            span_s = (finding.start_s + _SAME_BEAT_S * (finding.start_s > 0), finding.end_s - _SAME_BEAT_S)
            inside[slice(*np.searchsorted(beats.times_s, span_s))] = True
    return inside


def _markers(beats: Beats, found: Arrhythmias) -> RhythmMarkers:
    """Variability is that of the sinus node, so beats that it did not time have none."""
    not_sinus = within(beats.times_s, (finding for finding in found.findings if finding.kind in _NOT_SINUS))
    markers = rhythm_markers(beats, not_sinus)

    stopped = any(finding.kind in STOPPED for finding in found.findings)
    if found.longest_pause_s is None or (markers.heart_rate_bpm is None and not stopped):
        return markers
    return markers.model_copy(update={"longest_pause_s": round(found.longest_pause_s, 3)})
