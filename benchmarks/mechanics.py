"""The heart rate error of both strain detectors, and the forcecardiogram's lag and agreement."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

import beatfold
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.core.agreement import bland_altman
from beatfold.analysis.pipeline import explain
from beatfold.analysis.strain.measures import HEART_RATE_WINDOW_S, heart_rate_each_second
from beatfold.analysis.strain.network import NetworkDetector
from beatfold.analysis.strain.stream import RATE_HZ
from beatfold.analysis.strain.thresholds import ThresholdDetector
from beatfold.learning.strain.traces import (
    StrainTrace,
    heartless_trace,
    pressure_trace,
    real_trace,
    simulated_trace,
)
from beatfold.models.file import ModelKind, shipped_model
from beatfold.recording import Channel, ChannelKind, Floats, Recording
from beatfold.simulation.pig import Pig, simulate
from beatfold.terminal import markdown
from benchmarks.datasets import load

_IRREGULAR_RMSSD_S = 0.13
_DURATION_S = 30.0

Detector = Callable[[Floats], Floats]


@dataclass(frozen=True)
class StrainScore:
    error_bpm: float
    covered_percent: float


def analyse(strain: Floats) -> beatfold.Analysis:
    return beatfold.analyze(Recording((Channel("STRAIN", ChannelKind.STRAIN, "ue", RATE_HZ, strain),)))


DETECTORS: dict[str, Detector] = {
    "Thresholds": lambda strain: np.array(ThresholdDetector(RATE_HZ).feed(strain)),
    "Network": lambda strain: np.array(NetworkDetector(RATE_HZ).feed(strain)),
    "`analyze` (default)": lambda strain: np.array(analyse(strain).beats_s),
}


def simulated(count: int, *, irregular: bool) -> Iterator[StrainTrace]:
    """The first walls whose rhythm is on the wanted side of the paper's RMSSD of 130 ms."""
    seed = 0
    while count:
        trace = simulated_trace(seed := seed + 1, _DURATION_S, irregular=irregular)
        if (np.sqrt(np.mean(np.diff(trace.systoles_s[:, 0], 2) ** 2)) > _IRREGULAR_RMSSD_S) == irregular:
            count -= 1
            yield trace


def unseen(make: str) -> list[StrainTrace]:
    """Displacement or pressure of the real animals that the shipped network has never seen."""
    seen = shipped_model("strain", ModelKind.STRAIN).card.animals
    records = [record for record in load("pigs") + load("dogs") if record.subject not in seen]
    if make == "pressure":
        return [pressure_trace(record.pressure) for record in records]
    return [real_trace(record.recording, record.pressure) for record in records]


def score(traces: Iterable[StrainTrace], detector: Detector) -> StrainScore:
    """Mean absolute error of the heart rate of each second from the sixth, where one was given."""
    errors = []
    for trace in traces:
        onsets_s = trace.systoles_s[:, 0]
        true, found = (
            _rates(beats_s, trace.duration_s) for beats_s in (onsets_s[onsets_s > 0], detector(trace.strain))
        )
        errors.append(np.abs(found - true)[np.isfinite(true)])
    pooled = np.concatenate(errors)
    return StrainScore(float(np.nanmean(pooled)), 100 * float(np.isfinite(pooled).mean()))


def _rates(beats_s: Floats, duration_s: float) -> Floats:
    beats = Beats(times_s=beats_s, after_gap=np.zeros(len(beats_s), bool))
    return heart_rate_each_second(beats, duration_s)[round(HEART_RATE_WINDOW_S) - 1 :]


def strain_tables() -> str:
    sets = {
        "Simulated, normal rhythm": list(simulated(100, irregular=False)),
        "Simulated, irregular rhythm": list(simulated(100, irregular=True)),
        "Real displacement (stand-in)": unseen("displacement"),
        "Real pressure, turned over": unseen("pressure"),
    }
    rows = []
    for name, traces in sets.items():
        scores = [score(traces, detector) for detector in DETECTORS.values()]
        errors = [f"{found.error_bpm:.2f}" for found in scores]
        rows.append([name, len(traces), *errors, f"{scores[-1].covered_percent:.1f}"])

    accepted = sum(analyse(heartless_trace(seed, _DURATION_S).strain).accepted for seed in range(200))
    header = ["Mean heart rate error, bpm", "Traces", *DETECTORS, "Seconds with a rate, %"]
    return f"{markdown(header, rows)}\n\nTraces with no heart that were accepted: {accepted} of 200."


def force_table(count: int) -> str:
    lag_errors_ms, pairs = [], {"low": [], "high": []}
    for seed in range(count):
        pig = replace(Pig("chest", seed), heart_failure=seed % 2 == 1, implant="force")
        made = simulate(pig, datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=seed))
        force = explain(made.recording).force
        lag_errors_ms.append(abs(force.markers.force_lag_ms - made.truth.force_lag_ms))
        for name, found in pairs.items():
            agreement = getattr(force, name).intervals.agreement
            found.append((agreement.reference, agreement.estimate))

    low, high = (bland_altman(*np.hstack(found)) for found in pairs.values())
    return markdown(
        [f"{count} simulated recordings at 10 kHz", "Measured", "Target"],
        [
            [
                "Error of the lag, mean and worst, ms",
                f"{np.mean(lag_errors_ms):.2f}, {max(lag_errors_ms):.2f}",
                1,
            ],
            ["Limits of agreement, troughs, ms", f"{low.half_width:.1f}", 23.5],
            ["Limits of agreement, peaks, ms", f"{high.half_width:.1f}", 13.0],
        ],
    )


if __name__ == "__main__":
    print(strain_tables(), end="\n\n", flush=True)
    print(force_table(40))
