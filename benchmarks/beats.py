"""Beat detection beside the paper's chain and other libraries, and the rhythm and body markers.

Every real record is scored by networks that were trained without its subject.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from threadpoolctl import threadpool_limits

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.beats.matching import compare_beats
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.body.measures import body_markers
from beatfold.analysis.core.settings import AnalysisSettings, Method
from beatfold.analysis.rhythm.variability import rhythm_markers
from beatfold.learning.public_data import Record
from beatfold.recording import Channel, ChannelKind, Floats, Recording
from beatfold.simulation.pig import Simulated, simulate
from beatfold.simulation.study import paper_study
from beatfold.terminal import markdown
from benchmarks.accuracy import held_out
from benchmarks.datasets import beat_networks_without, load, score_beats, score_sounds

SETS = ("ecg", "ecg-noisy", "pigs", "dogs")
ROBUST, PAPER = AnalysisSettings(), AnalysisSettings(method=Method.PAPER)
RIGHT_RATE_SHARE = 0.05
SIMULATED_STEP = 5  # every fifth recording of the study


def unseen_beats(record: Record, recording: Recording | None = None) -> Beats:
    return find_beats(recording or record.recording, ROBUST, beat_networks_without(record.subject))


def peers() -> dict[str, Callable[[Floats, int], Sequence[int]]]:
    """Each takes an ECG and its rate, and gives the samples at which it finds beats."""
    import neurokit2
    import sleepecg
    from wfdb.processing import xqrs_detect

    def neurokit(ecg: Floats, rate_hz: int) -> Sequence[int]:
        return neurokit2.ecg_findpeaks(neurokit2.ecg_clean(ecg, rate_hz), rate_hz)["ECG_R_Peaks"]

    def unsw(ecg: Floats, rate_hz: int) -> Sequence[int]:
        return neurokit2.ecg_findpeaks(ecg, rate_hz, method="khamis2016")["ECG_R_Peaks"]

    return {
        "NeuroKit2": neurokit,
        "NeuroKit2, UNSW": unsw,
        "sleepecg": sleepecg.detect_heartbeats,
        "wfdb XQRS": lambda ecg, rate_hz: xqrs_detect(ecg, rate_hz, verbose=False),
    }


def _peer_beats(detect: Callable[[Floats, int], Sequence[int]], ecg: Channel) -> Floats:
    try:
        return np.sort(np.asarray(detect(ecg.values(), round(ecg.rate_hz)), float)) / ecg.rate_hz
    except (IndexError, ValueError):  # a detector that gives up has found nothing
        return np.empty(0)


def detection() -> str:
    detectors: dict[str, Callable[[Record], Floats]] = {
        "Beatfold": lambda record: unseen_beats(record).times_s,
        "Beatfold, ECG alone": lambda record: (
            unseen_beats(record, Recording(record.recording.channels[:1])).times_s
        ),
        "`--method paper`": lambda record: find_beats(record.recording, PAPER).times_s,
    }
    for name, detect in peers().items():
        detectors[name] = lambda record, detect=detect: _peer_beats(detect, record.recording.channels[0])

    rows = []
    for name, find in detectors.items():
        find(load("ecg")[0])  # loads what it needs
        scores, cpu_ms = [], []
        for records in map(load, SETS):
            start_s = time.process_time()
            found = [find(record) for record in records]
            cpu_ms.append(1000 * (time.process_time() - start_s) / len(records))
            scores.append(f"{score_beats(records, found).f1:.2f}")
        rows.append([name, *scores, f"{cpu_ms[0]:.1f}"])
    return markdown(["Beat F1, % (real)", *(f"`{name}`" for name in SETS), "CPU ms a strip of `ecg`"], rows)


def _reference_bpm(record: Record) -> float:
    reference = record.reference
    marks_s = reference.beats_s or [start_s for start_s, _ in reference.s1_s]
    return reference.heart_rate_bpm or 60 / float(np.median(np.diff(marks_s)))


def heart_rates() -> str:
    rows = []
    cases = [(name, True) for name in SETS] + [
        (name, False) for name in ("pigs", "dogs", "pigs-noisy", "pcg")
    ]
    for name, with_ecg in cases:
        records = load(name)
        found = [
            unseen_beats(record, None if with_ecg else record.without(ChannelKind.ECG)) for record in records
        ]
        errors = [
            abs(60 / beats.cycle_s / _reference_bpm(record) - 1)
            for record, beats in zip(records, found, strict=True)
            if beats.rejection is None and beats.cycle_s
        ]
        score = score_beats(records, [beats.times_s for beats in found])
        rows.append(
            [
                f"`{name}`" + ("" if with_ecg else ", ECG removed"),
                f"{score.f1:.2f}" if score.found else "",
                f"{len(errors)} of {len(records)}",
                sum(error > RIGHT_RATE_SHARE for error in errors),
                f"{100 * max(errors):.1f}",
            ]
        )
    return markdown(
        ["Set (real)", "Beat F1, %", "Given a heart rate", "Off by over 5%", "Largest error, %"], rows
    )


def without_ecg() -> str:
    pigs, noise = (
        [held_out(record, record.without(ChannelKind.ECG)) for record in load(name)]
        for name in ("pigs", "no-heart")
    )
    score = score_sounds(load("pigs"), pigs)
    rows = [
        ["`pigs`: usable", f"{score.usable:.1f}", "at least 75"],
        ["`pigs`: wrong, of the accepted", f"{score.wrong:.1f}", ""],
        ["`no-heart`: accepted", f"{100 * np.mean([each.accepted for each in noise]):.1f}", "at most 1"],
        ["`no-heart`: given any beat", f"{100 * np.mean([bool(each.beats_s) for each in noise]):.1f}", ""],
    ]
    return markdown(["Whole analysis, ECG removed", "%", "Target"], rows)


def _marker_errors(simulated: Simulated) -> Iterator[tuple[str, float | None, float]]:
    """Each marker's name, its value and the truth."""
    recording, truth = simulated.recording, simulated.truth
    beats = find_beats(recording, ROBUST)
    rhythm, body = rhythm_markers(beats), body_markers(recording, beats, ROBUST)
    from_ecg = body_markers(Recording(recording.channels[:1]), beats, ROBUST)
    felt = rhythm_markers(find_beats(replace(recording, channels=recording.channels[1:]), ROBUST))

    yield "Jitter of the beats, ms", compare_beats(truth.beats_s, beats.times_s).delay_sd_ms, 0
    yield "Heart rate, bpm", rhythm.heart_rate_bpm, truth.heart_rate_bpm
    yield "Heart rate with the ECG removed, bpm", felt.heart_rate_bpm, truth.heart_rate_bpm
    yield "SDNN, ms", rhythm.sdnn_ms, truth.sdnn_ms
    yield "RMSSD, ms", rhythm.rmssd_ms, truth.rmssd_ms
    yield "Ectopic beats", rhythm.ectopic_beats, truth.ectopic.sum()
    yield "Breathing rate, /min", body.breathing_rate_per_min, truth.state.breathing_rate_per_min
    yield (
        "Breathing rate from the ECG alone, /min",
        from_ecg.breathing_rate_per_min,
        truth.state.breathing_rate_per_min,
    )
    yield "Activity, % of the truth", body.activity_g and 100 * body.activity_g / truth.state.activity_g, 100

    pitch, roll = np.radians([body.pitch_deg, body.roll_deg])
    up = np.array([np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll)])
    yield "Orientation, °", np.degrees(np.arccos(min(up @ truth.gravity, 1))), 0


def markers() -> str:
    study = list(paper_study(datetime(2025, 1, 6, tzinfo=UTC), 0))[::SIMULATED_STEP]
    errors: dict[str, list[float]] = {}
    for pig, at in study:
        for name, value, truth in _marker_errors(simulate(pig, at)):
            errors.setdefault(name, []).extend([] if value is None else [abs(value - truth)])

    rows = [
        [name, len(own), *(f"{error:.2f}" for error in np.percentile(own, [50, 95, 100]))]
        for name, own in errors.items()
    ]
    return markdown(
        ["Marker (simulated)", f"Measured, of {len(study)}", "Median error", "95th percentile", "Largest"],
        rows,
    )


def main() -> None:
    warnings.simplefilter("ignore")  # the peers warn of every noisy strip
    for name in SETS:
        for record in load(name):
            _ = record.recording  # reading is no part of a detector's time

    with threadpool_limits(1):
        for section in (heart_rates, without_ecg, markers, detection):
            print(section(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
