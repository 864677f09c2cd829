"""The analysis from top to bottom."""

from collections.abc import Callable
from functools import partial

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.beats.verdict import coverage_markers
from beatfold.analysis.body.measures import body_markers
from beatfold.analysis.core.markers import Markers
from beatfold.analysis.core.result import ANALYSIS_VERSION, Analysis
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.mechanics import best_beats, find_wall_beats, measure_force, measure_strain
from beatfold.analysis.named_models import check_models
from beatfold.analysis.networks import Networks
from beatfold.analysis.pressure.measures import or_pulses, pressure_markers, read_pressures, trusted_pulses
from beatfold.analysis.pressure.pulseless import pulseless_findings
from beatfold.analysis.rhythm.stage import measure_rhythm
from beatfold.analysis.rhythm.verdict import naming
from beatfold.analysis.sounds.ecg_quality import ecg_quality
from beatfold.analysis.sounds.stage import measure_sounds, sound_input
from beatfold.analysis.sounds.synchrony import synchronise
from beatfold.analysis.waves.delineation import delineate, may_have_p
from beatfold.analysis.waves.electromechanical import electromechanical_markers
from beatfold.analysis.windows import Window, by_window
from beatfold.dsp.channels import sharing_resampled
from beatfold.recording import Recording


def analyze(recording: Recording, settings: AnalysisSettings | None = None, **overrides: object) -> Analysis:
    """The recording's markers and verdict. `overrides` are single settings, as in `method="paper"`.

    A poor signal gives a rejection and never raises. Wrong settings raise SettingsError or ModelError.
    """
    return explain(recording, settings, **overrides).analysis


def explain(
    recording: Recording, settings: AnalysisSettings | None = None, **overrides: object
) -> Explanation:
    """What `analyze` gives, with the beats, cycles and means that led to it."""
    return run_stages(recording, AnalysisSettings.of(settings, **overrides))


@sharing_resampled()
def run_stages(
    recording: Recording,
    settings: AnalysisSettings,
    on_stage: Callable[[str], object] = lambda _: None,
    *,
    networks: Networks | None = None,
) -> Explanation:
    """Each stage returns its own markers, and the result is built once. `on_stage` is told as each ends."""
    check_models(settings)
    networks = networks or Networks()

    wall = find_wall_beats(recording, settings)
    beats = best_beats(find_beats(recording, settings, networks.beats), wall, recording, settings)
    pressures = read_pressures(recording, settings.species)
    beats = or_pulses(beats, pressures)
    body = body_markers(recording, beats, settings)
    rhythm = measure_rhythm(
        recording,
        beats,
        wall.beats if wall else trusted_pulses(pressures),
        body,
        settings,
        (networks.beats, networks.rhythm),
        pulseless_findings(pressures, settings.species),
    )
    beats = rhythm.beats
    coverage = coverage_markers(beats, recording.duration_s)
    on_stage("beats")

    has_p = may_have_p(rhythm.findings, recording.duration_s)
    window = by_window(recording, beats, partial(_measure_window, settings, networks, has_p))
    on_stage("sounds")

    strain = measure_strain(wall, beats, settings)
    force = measure_force(window.recording, window.beats, settings)
    pressure = pressure_markers(pressures, settings.species)
    on_stage("markers")

    # Each sensor must pass for the recording to be accepted, but for a pressure: that only loses its markers.
    rejection = (
        beats.rejection or window.rejection or strain.rejection or (force.rejection if force else None)
    )
    analysis = Analysis(
        accepted=rejection is None,
        rejection=naming(rejection, rhythm.findings),
        beats_s=tuple(beats.times_s.round(4).tolist()),
        beat_source=beats.source,
        ventricular_beats_s=tuple(rhythm.ventricular_s.round(4).tolist()),
        findings=rhythm.findings,
        markers=Markers.of(
            rhythm.markers,
            coverage,
            window.markers,
            strain.markers,
            force.markers if force else None,
            pressure,
            body,
        ),
        strain=strain.series,
        settings=settings,
        version=ANALYSIS_VERSION,
    )
    return Explanation(
        analysis,
        window.recording,
        window.beats,
        window.ecg_cycles,
        window.sounds,
        window.start_s,
        wall,
        force,
        window.waves,
        pressures,
    )


def _measure_window(
    settings: AnalysisSettings, networks: Networks, has_p: bool, recording: Recording, beats: Beats
) -> Window:
    """The stages that average cycles. A long recording goes through them 30 s at a time."""
    ecg = ecg_quality(recording, beats, TRAITS[settings.species].pace)
    timed = synchronise(sound_input(recording, beats, ecg, settings), settings, networks.beats)
    heard = measure_sounds(timed.given, settings, networks.sounds)
    waves = delineate(recording, beats, settings, networks.waves, has_p=has_p)
    together = None
    if heard.accepted and timed.shares_clock:
        together = electromechanical_markers(waves, heard.markers, beats.cycle_s)

    markers = Markers.of(ecg.markers, timed.markers, heard.markers, waves.markers, together)
    return Window(recording, beats, markers, heard.rejection, ecg.cycles, heard.sounds, waves)
