"""How many simulated decompensations the alert index finds before their peak, and how often it is wrong.

    python -m benchmarks.alerts [--seed N] [--only years|fortnights|nights]

The thresholds were chosen on seeds from 1 up. Seed 0, the default, is kept for reporting.
"""

import argparse
import csv
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from statistics import median
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np

from beatfold.longitudinal.alerts.decompensation.index import MIN_BASELINE_DAYS
from beatfold.longitudinal.alerts.decompensation.watched import WATCHED
from beatfold.longitudinal.alerts.kinds import AlertKind
from beatfold.longitudinal.calendar import DAY, HOUR
from beatfold.longitudinal.history import History, follow
from beatfold.longitudinal.outliers import find_outliers
from beatfold.longitudinal.rows import Extent, Row
from beatfold.simulation.pig import Decompensation, Pig
from beatfold.simulation.study import PAPER_RECORDING_COUNTS, STUDY_LENGTH, random_decompensation
from beatfold.terminal import markdown
from benchmarks.cohorts import START, YEAR, Readings, analysed_rows, make_pig, measure, modelled_rows
from benchmarks.datasets import data_folder

MEASURED_RECORDINGS = 200
GROWTH_A_YEAR = 0.3
LOST_SHARE = 0.05
MODERATE_STRENGTH = 0.7
RMSSD_IN_FIBRILLATION_MS = 227.0
GAIN_SPREAD = 0.5  # of a new implant's amplitudes, as a logarithm

Animal = tuple[Pig, list[Row]]


@dataclass
class Score:
    animals: int = 0
    decompensations: int = 0
    warnings_days: list[float] = field(default_factory=list)
    false_alerts: int = 0
    well_years: float = 0.0
    passed: int = 0
    outliers: int = 0

    def add(self, pig: Pig, rows: Sequence[Row]) -> None:
        """An alert that starts from an onset to the end of its recovery is not false."""
        history = follow(rows, ZoneInfo("UTC"))
        starts = _starts(history)

        for illness in pig.decompensations:
            if early := [start for start in starts if illness.onset <= start < illness.peak]:
                self.warnings_days.append((illness.peak - early[0]) / DAY)
        self.false_alerts += sum(not _is_ill(pig, start) for start in starts)

        # The first days cannot raise an alert, so they do not count in the index's favour.
        watched = _hours(START + MIN_BASELINE_DAYS * DAY, rows[-1].recorded_at)
        self.well_years += sum(not _is_ill(pig, at) for at in watched) * HOUR / YEAR

        self.animals += 1
        self.decompensations += len(pig.decompensations)
        self.passed += sum(row.passed for row in rows)
        self.outliers += len(history.outliers)

    def cells(self) -> list[str]:
        found = len(self.warnings_days)
        return [
            str(self.animals),
            f"{found} of {self.decompensations} ({found / self.decompensations:.0%})",
            f"{median(self.warnings_days):.1f}" if found else "",
            f"{self.false_alerts / self.well_years:.2f} ({self.false_alerts} in {self.well_years:.2g})",
            f"{self.outliers / self.passed:.2%}",
        ]


def years(seed: int, count: int, readings: Readings, *, unrest: float = 0) -> Iterator[Animal]:
    """A year of growth, with a decompensation in each quarter."""
    rng = np.random.default_rng([seed, 1])
    for number in range(count):
        onsets = [START + (91 * quarter + rng.uniform(10, 65)) * DAY for quarter in range(4)]
        pig = make_pig(seed, 1000 + number, [random_decompensation(onset, rng) for onset in onsets])
        times = [at for at in _hours(START, START + YEAR) if rng.random() > LOST_SHARE]
        yield pig, modelled_rows(pig, times, readings, growth=GROWTH_A_YEAR, unrest=unrest)


def fortnights(seed: int, count: int, readings: Readings, *, sparse: bool = False) -> Iterator[Animal]:
    """Two weeks, in which one animal in three decompensates. Sparse ones have the 2021 study's counts."""
    rng = np.random.default_rng([seed, 2, sparse])
    hours = _hours(START, START + STUDY_LENGTH)
    for number in range(count):
        pig = make_pig(seed, 10_000 * (1 + sparse) + number, [_within_study(rng)] if number % 3 == 0 else [])
        kept = rng.choice(PAPER_RECORDING_COUNTS) / len(hours) if sparse else 1 - LOST_SHARE
        yield pig, modelled_rows(pig, [at for at in hours if rng.random() < kept], readings)


def moderately_ill(seed: int, count: int, readings: Readings) -> Iterator[Animal]:
    rng = np.random.default_rng([seed, 4])
    for number in range(count):
        pig = make_pig(seed, 35_000 + number, [replace(_within_study(rng), strength=MODERATE_STRENGTH)])
        yield pig, modelled_rows(pig, _hours(START, START + STUDY_LENGTH), readings)


def fibrillating(animals: Iterable[Animal], *, is_found: bool) -> Iterator[Animal]:
    """In atrial fibrillation from the onset on. If the analysis missed it, its RMSSD would pass."""
    findings = {"atrial_fibrillation": Extent(30, is_clear=True)} if is_found else {}

    def fibrillate(row: Row) -> Row:
        return replace(row, markers={**row.markers, "rmssd_ms": RMSSD_IN_FIBRILLATION_MS}, findings=findings)

    for pig, rows in animals:
        onset = pig.decompensations[0].onset
        yield pig, [fibrillate(row) if row.recorded_at >= onset else row for row in rows]


def swapped(animals: Iterable[Animal]) -> Iterator[Animal]:
    """With a new implant, 6 hours after the old one's last recording, and new gains for every amplitude.

    An ill animal gets it between a day before the onset and halfway to the peak.
    """
    for pig, rows in animals:
        rng = np.random.default_rng(pig.seed)
        swap_at = START + rng.uniform(4, 10) * DAY
        for illness in pig.decompensations:
            swap_at = illness.onset - DAY + rng.random() * (DAY + (illness.peak - illness.onset) / 2)
        gains = {each.name: math.exp(rng.normal(0, GAIN_SPREAD)) for each in WATCHED if not each.is_portable}

        later = [
            replace(
                row,
                series="new",
                markers={name: gains.get(name, 1) * value for name, value in row.markers.items()},
            )
            for row in rows
            if row.recorded_at > swap_at + 6 * HOUR
        ]
        yield pig, [row for row in rows if row.recorded_at < swap_at] + later


def nights() -> list[list[object]]:
    """Every alert counts as false, though people do fall ill. Every other person, by name, was tuned on."""
    people = defaultdict(list)
    with (data_folder() / "tables/nights.csv").open(newline="") as file:
        for number, night in enumerate(csv.DictReader(file)):
            person, at = (
                night.pop("person"),
                datetime.fromisoformat(night.pop("date")).replace(hour=4, tzinfo=UTC),
            )
            markers = {name: float(value) for name, value in night.items() if value}
            people[person].append(Row(at, UUID(int=number), "wrist", markers))

    histories = [follow(people[person], ZoneInfo("UTC")) for person in sorted(people)]
    table: list[list[object]] = []
    for name, half in (("Tuned on", histories[::2]), ("Held out", histories[1::2])):
        alerts = sum(len(_starts(history)) for history in half)
        watched = sum(
            any(value is not None for value in day.index) for each in half for day in each.assessments
        )
        table.append([name, len(half), watched, alerts, f"{alerts / (watched * DAY / YEAR):.2f}"])
    return table


def whole_chain(seed: int) -> Iterator[Animal]:
    """Two weeks of signals, every three hours, of two animals that decompensate and two that do not."""
    rng = np.random.default_rng([seed, 3])
    for number in range(4):
        pig = make_pig(seed, 30_000 + number, [_within_study(rng)] if number < 2 else [])
        yield pig, analysed_rows(pig, _hours(START, START + STUDY_LENGTH)[::3])


def score(animals: Iterable[Animal]) -> Score:
    total = Score()
    for pig, rows in animals:
        total.add(pig, rows)
    return total


def spikes_found(animals: Iterable[Animal], factor: float) -> float:
    """The share set aside, when the S1 of every fiftieth accepted recording is multiplied by `factor`."""
    found = []
    for _, rows in animals:
        passed = [row for row in rows if row.passed]
        for place in range(25, len(passed) - 1, 50):
            markers = passed[place].markers
            passed[place] = replace(
                passed[place], markers={**markers, "s1_peak_to_peak": factor * markers["s1_peak_to_peak"]}
            )
        outliers = find_outliers(passed)
        found += [row.recording_id in outliers for row in passed[25:-1:50]]
    return sum(found) / len(found)


def _starts(history: History) -> list[datetime]:
    return [episode.started_at for episode in history.episodes if episode.kind is AlertKind.DECOMPENSATION]


def _within_study(rng: np.random.Generator) -> Decompensation:
    while True:
        illness = random_decompensation(START + rng.uniform(4, 8) * DAY, rng)
        if illness.peak < START + STUDY_LENGTH:
            return illness


def _is_ill(pig: Pig, at: datetime) -> bool:
    return any(illness.severity(at) > 0 for illness in pig.decompensations)


def _hours(start: datetime, end: datetime) -> list[datetime]:
    return [start + timedelta(hours=hour) for hour in range((end - start) // HOUR)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["years", "fortnights", "nights"])
    options = parser.parse_args()
    seed = options.seed

    if options.only in (None, "nights"):
        print(
            markdown(["People", "Number", "Nights with an index", "Alerts", "A year"], nights()), end="\n\n"
        )
    if options.only == "nights":
        return

    readings = measure(MEASURED_RECORDINGS, seed)
    full = readings["full"]
    long = {
        "A year, hourly, with growth": years(seed, 8, full),
        "The same, with days that vary far more": years(seed, 8, full, unrest=2),
    }
    short = {
        "Two weeks, hourly": fortnights(seed, 120, full),
        "The same, with an implant swap": swapped(fortnights(seed, 120, full)),
        "Two weeks, 50 to 316 recordings": fortnights(seed, 120, full, sparse=True),
        "Two weeks, hourly, ECG alone": fortnights(seed, 120, readings["ecg"]),
        "Two weeks, a moderate illness": moderately_ill(seed, 40, full),
        "The same, in atrial fibrillation": fibrillating(moderately_ill(seed, 40, full), is_found=True),
        "The same, if the analysis missed that": fibrillating(moderately_ill(seed, 40, full), is_found=False),
        "Two weeks of signals, every 3 hours": whole_chain(seed),
    }
    cohorts = {"years": long, "fortnights": short}.get(options.only, long | short)

    print("| Simulated cohort | Animals | Found before the peak | Median warning, days ", end="")
    print("| False alerts a year (alerts in years) | Set aside by stage 3 |\n|---|--:|--:|--:|--:|--:|")
    for name, animals in cohorts.items():
        print(f"| {' | '.join([name, *score(animals).cells()])} |", flush=True)

    print("\n| Lone S1 amplitude, times its own | Set aside |\n|--:|--:|")
    clean = list(fortnights(seed, 30, full))
    for factor in (0.1, 0.25, 1.5, 3, 4, 10):
        print(f"| {factor} | {spikes_found(clean, factor):.0%} |")

    verdicts = [reading.stage for kind in full.values() for reading in kind]
    print(
        f"\nThe analysis accepted {verdicts.count(None)} of the {len(verdicts)} recordings behind the noise."
    )


if __name__ == "__main__":
    main()
