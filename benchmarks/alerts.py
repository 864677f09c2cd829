"""How many simulated decompensations the alert index finds before their peak, and how often it is wrong.

    python -m benchmarks.alerts [--seed N]

The thresholds were chosen on seeds from 1 up. Seed 0, the default, is kept for reporting.
"""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from statistics import median
from zoneinfo import ZoneInfo

import numpy as np

from beatfold.longitudinal.alerts.decompensation.index import MIN_BASELINE_DAYS
from beatfold.longitudinal.calendar import DAY, HOUR
from beatfold.longitudinal.history import follow
from beatfold.longitudinal.outliers import find_outliers
from beatfold.longitudinal.rows import Row
from beatfold.simulation.pig import Decompensation, Pig
from beatfold.simulation.study import PAPER_RECORDING_COUNTS, STUDY_LENGTH, random_decompensation
from benchmarks.cohorts import START, YEAR, Readings, analysed_rows, make_pig, measure, modelled_rows

MEASURED_RECORDINGS = 400
GROWTH_A_YEAR = 0.3
LOST_SHARE = 0.05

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
        starts = [episode.started_at for episode in history.episodes]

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
    seed = parser.parse_args().seed

    readings = measure(MEASURED_RECORDINGS, seed)
    full = readings["full"]
    cohorts = {
        "A year, hourly, with growth": years(seed, 16, full),
        "The same, with days that vary far more": years(seed, 8, full, unrest=2),
        "Two weeks, hourly": fortnights(seed, 240, full),
        "Two weeks, 50 to 316 recordings": fortnights(seed, 240, full, sparse=True),
        "Two weeks, hourly, ECG alone": fortnights(seed, 240, readings["ecg"]),
        "Two weeks of signals, every 3 hours": whole_chain(seed),
    }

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
