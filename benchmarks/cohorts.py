"""Simulated animals for the alert benchmark, hour by hour and mostly without signals.

Years of signals would take days to make and analyse. So the real analysis runs on a few hundred simulated
recordings, and each simulated hour takes the errors, gaps and verdict of one of those in a like state.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from uuid import UUID

from beatfold.analysis.core.result import Analysis, Stage
from beatfold.analysis.pipeline import analyze
from beatfold.longitudinal.alerts.decompensation.watched import WATCHED
from beatfold.longitudinal.outliers import JUDGED_MARKERS
from beatfold.longitudinal.rows import Row, extents_of, share_of_beats
from beatfold.recording import ChannelKind, Recording
from beatfold.simulation.pig import Decompensation, Physiology, Pig, physiology, simulate

START = datetime(2026, 1, 5, tzinfo=UTC)
YEAR = timedelta(days=365)

NAMES = tuple({watched.name: None for watched in WATCHED} | dict.fromkeys(JUDGED_MARKERS))

# The part of the true state that each marker follows, where it has another name.
_SOURCES = {"rmssd_ms": "interval_sd_ms"}

_LIVELY_G = 0.011  # about the median activity
_SEVERITIES = (0.0, 0.0, 0.4, 0.95)


@dataclass(frozen=True)
class Reading:
    """What the analysis made of one simulated recording: each marker over its true value."""

    stage: Stage | None
    ratios: Mapping[str, float]


Readings = Mapping[tuple[bool, int, bool], list[Reading]]


def measure(count: int, seed: int) -> dict[str, Readings]:
    """Analyse `count` recordings of as many pigs, with the ECG and acceleration and with the ECG alone."""
    rng = random.Random(seed)
    readings: dict[str, dict[tuple[bool, int, bool], list[Reading]]] = {
        "full": defaultdict(list),
        "ecg": defaultdict(list),
    }
    for number in range(count):
        at = START + timedelta(hours=rng.randrange(8760))
        strength = _SEVERITIES[number // 2 % len(_SEVERITIES)] * rng.uniform(0.6, 1.4)
        pig = make_pig(seed, number, [Decompensation(at - timedelta(days=5), at, strength)])

        simulated = simulate(pig, at)
        state = simulated.truth.state
        for sensors, recording in [("full", simulated.recording), ("ecg", _ecg_alone(simulated.recording))]:
            row = row_of(analyze(recording), at)
            ratios = {name: value / _true(state, name) for name, value in row.markers.items()}
            readings[sensors][_kind(pig, state)].append(Reading(row.stage, ratios))
    return dict(readings)


def make_pig(seed: int, number: int, decompensations: Iterable[Decompensation] = ()) -> Pig:
    """Every other one is in chronic heart failure."""
    failing = number % 2 == 1
    return Pig("pig", 100_000 * seed + number, failing, "V2" if failing else "V1", tuple(decompensations))


def modelled_rows(
    pig: Pig, times: Iterable[datetime], readings: Readings, *, growth: float = 0, unrest: float = 0
) -> list[Row]:
    """With `growth`, each marker also drifts up or down by that share a year.

    With `unrest`, each day shifts each marker by that many times the least spread that the index assumes.
    """
    rng = random.Random(pig.seed)
    drift = {name: rng.choice([-1, 1]) * math.log1p(growth) for name in NAMES}

    moods: defaultdict[date, dict[str, float]] = defaultdict(
        lambda: {watched.name: rng.gauss(0, unrest * watched.daily_spread) for watched in WATCHED}
    )

    rows = []
    for at in times:
        state = physiology(pig, at)
        reading = rng.choice(readings[_kind(pig, state)])
        years, mood = (at - START) / YEAR, moods[at.date()]
        markers = {
            name: _true(state, name) * ratio * math.exp(drift[name] * years + mood.get(name, 0))
            for name, ratio in reading.ratios.items()
        }
        rows.append(Row(at, _id(at), "simulated", markers, reading.stage))
    return rows


def analysed_rows(pig: Pig, times: Iterable[datetime]) -> list[Row]:
    """Through the whole chain: signals, then the analysis."""
    return [row_of(analyze(simulate(pig, at).recording), at) for at in times]


def row_of(analysis: Analysis, at: datetime) -> Row:
    markers = {name: value for name in NAMES if (value := getattr(analysis.markers, name, None)) is not None}
    rejection = analysis.rejection
    return Row(
        at,
        _id(at),
        "simulated",
        markers,
        rejection.stage if rejection else None,
        reason=rejection.reason if rejection else None,
        findings=extents_of(analysis.findings),
        ventricular_share=share_of_beats(len(analysis.ventricular_beats_s), len(analysis.beats_s)),
    )


def _ecg_alone(recording: Recording) -> Recording:
    return replace(recording, channels=recording.of_kind(ChannelKind.ECG))


def _kind(pig: Pig, state: Physiology) -> tuple[bool, int, bool]:
    grade = (state.severity > 0.15) + (state.severity > 0.6)
    return pig.heart_failure, grade, state.activity_g > _LIVELY_G


def _true(state: Physiology, name: str) -> float:
    return float(getattr(state, _SOURCES.get(name, name)))


def _id(at: datetime) -> UUID:
    return UUID(int=int(at.timestamp()))
