"""How many hours have a usable recording when noise drowns 30% of them, with and without recording again.

    python -m benchmarks.record_again [--pigs N] [--days N]

Simulated recordings, with and without noise, go through the real analysis once. Weeks of hours are then
drawn from those, on a simulated clock, against the service's real rules and budget in Postgres.
"""

import argparse
import math
import random
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

import beatfold
from beatfold.analysis.core.result import Analysis
from beatfold.formats import container
from beatfold.recording import Channel, ChannelKind, ImplantOrigin, Recording
from beatfold.settings import Settings
from beatfold.simulation.pig import Pig, simulate
from beatfold.store.db.database import open_database
from beatfold.store.recordings import analyses, catalog
from beatfold.store.registry import animals, assignments, record_again, recording_requests
from beatfold.terminal import markdown

NOISY_SHARE = 0.3
# The mean length of a spell of noise, in minutes. At 0, each recording is drowned or not by itself.
SPELLS_MIN = (0, 2, 10, 30)

_START = datetime(2026, 3, 1, tzinfo=UTC)
_POOL = {False: 100, True: 30}
_NOISE = {ChannelKind.ECG: 3.0, ChannelKind.ACCELERATION: 0.3}  # in mV and g

# 30 s of recording, 62 s of transfer at 100 kbit/s, and the upload and analysis.
_TO_RESULT = timedelta(seconds=100)
_HEARTBEAT = timedelta(seconds=60)
_TO_START = timedelta(seconds=5)

# The store needs a recording for each analysis, and does not look at its samples.
_STAND_IN = (Channel("ECG", ChannelKind.ECG, "mV", 1, np.zeros(30, np.int16)),)


@dataclass
class Tally:
    hours: int = 0
    drowned: int = 0
    usable_at_first: int = 0
    usable: int = 0
    extra: int = 0


class Noise:
    """Comes and goes as a two-state Markov process, and is present `NOISY_SHARE` of the time."""

    def __init__(self, spell_min: float, rng: random.Random) -> None:
        self._memory_s = 60 * spell_min * (1 - NOISY_SHARE)
        self._rng, self._at, self._is_present = rng, _START - timedelta(days=1), False

    def is_present(self, at: datetime) -> bool:
        kept = math.exp(-(at - self._at).total_seconds() / self._memory_s) if self._memory_s else 0.0
        self._at = at
        self._is_present = self._rng.random() < NOISY_SHARE + kept * (self._is_present - NOISY_SHARE)
        return self._is_present


def analysed(count: int, *, drowned: bool) -> Iterator[Analysis]:
    rng = np.random.default_rng(0)
    for number in range(count):
        pig = Pig("pig", seed=9000 + number % 10, heart_failure=number % 2 == 0)
        recording = simulate(pig, _START + timedelta(hours=7 * number)).recording
        if drowned:
            channels = [
                replace(
                    each,
                    samples=each.values() + rng.normal(0, _NOISE[each.kind], len(each.samples)),
                    scale=1.0,
                )
                for each in recording.channels
            ]
            recording = replace(recording, channels=tuple(channels))
        yield beatfold.analyze(recording)


def live(
    connection: Connection,
    serial: str,
    days: int,
    noise: Noise,
    pool: dict[bool, list[Analysis]],
    tally: Tally,
) -> None:
    """One pig's days. Its gateway asks at each heartbeat."""
    rng = random.Random(serial)
    animals.create(connection, animals.NewAnimal(id=serial, simulated=True))
    assignments.create(connection, assignments.NewAssignment(implant=serial, animal=serial, starts_at=_START))

    def record(at: datetime, *, requested: bool) -> tuple[bool, bool]:
        is_drowned = noise.is_present(at)
        analysis = rng.choice(pool[is_drowned])
        origin = ImplantOrigin(serial, 0, int(at.timestamp()))
        recording = Recording(_STAND_IN, recorded_at=at, origin=origin, requested=requested)
        catalog.add(connection, recording, container.encode(recording), sender="benchmark")
        analyses.add(connection, recording.id, analysis)
        record_again.consider(connection, recording.id, at, analysis, at + _TO_RESULT)
        return is_drowned, analysis.accepted

    for hour in (_START + timedelta(hours=number) for number in range(24 * days)):
        is_drowned, is_usable = record(hour, requested=False)
        tally.hours, tally.drowned = tally.hours + 1, tally.drowned + is_drowned
        tally.usable_at_first += is_usable

        now = hour + _TO_RESULT + rng.random() * _HEARTBEAT
        while not is_usable and now + _TO_RESULT < hour + timedelta(hours=1):
            if recording_requests.wanted(connection, [serial], now):
                is_usable = record(now + _TO_START, requested=True)[1]
                tally.extra += 1
                now += _TO_RESULT
            now += _HEARTBEAT
        tally.usable += is_usable


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pigs", type=int, default=5)
    parser.add_argument("--days", type=int, default=14)
    options = parser.parse_args()

    pool = {drowned: list(analysed(count, drowned=drowned)) for drowned, count in _POOL.items()}
    rows = []
    with (
        tempfile.TemporaryDirectory() as name,
        open_database(Settings(database_url=None, data_dir=Path(name) / "database")) as engine,
    ):
        for spell_min in SPELLS_MIN:
            tally = Tally()
            for number in range(options.pigs):
                serial = f"PIG-{spell_min}-{number}"
                with engine.begin() as connection:
                    live(
                        connection,
                        serial,
                        options.days,
                        Noise(spell_min, random.Random(f"noise {serial}")),
                        pool,
                        tally,
                    )
            shares = (
                f"{count / tally.hours:.1%}" for count in (tally.drowned, tally.usable_at_first, tally.usable)
            )
            spell = f"{spell_min} min" if spell_min else "One recording"
            rows.append((spell, tally.hours, *shares, f"{24 * tally.extra / tally.hours:.1f}"))

    for drowned, each in pool.items():
        print(
            f"Accepted {'in' if drowned else 'without'} noise: {sum(a.accepted for a in each)} of {len(each)}"
        )
    heads = (
        "Noise lasts",
        "Hours",
        "Drowned",
        "Usable on the schedule alone",
        "Usable with requests",
        "Extra a day",
    )
    print(markdown(heads, rows))


if __name__ == "__main__":
    main()
