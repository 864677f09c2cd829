"""Uploads while the API, the workers and Postgres are killed, and the broker and the store are cut off.

python -m benchmarks.kills [--queue kafka|postgres] [--samples s3|folder|postgres] [--recordings N] [--seed N]

Exits 1 unless every acknowledged upload is stored byte for byte and has exactly one analysis.
To keep the run short, each recording lasts 1 s, and its analysis rejects it. --duration-s 30 gives full ones.
"""

import argparse
import hashlib
import json
import random
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit
from uuid import UUID

import httpx
import psutil
from confluent_kafka import Consumer, TopicPartition
from sqlalchemy import text

from beatfold.formats.container import encode
from beatfold.store.recordings import catalog
from beatfold.store.samples import stores
from beatfold.terminal import markdown
from benchmarks.deployment import PLACES, QUEUES, Deployment, deployment, recording, wait_until

UPLOADS_A_FAULT = 400
UPLOADERS = 4
BROKER_DOWN_S = (2.0, 15.0)
STORE_DOWN_S = (1.0, 4.0)

_STORED = text("""
    SELECT id, (SELECT count(*) FROM analyses WHERE recording_id = recordings.id) AS analyses,
        EXISTS (SELECT FROM history WHERE recording_id = recordings.id) AS in_history
    FROM recordings
""")


class Run:
    def __init__(self, running: Deployment, seed: int, duration_s: float) -> None:
        self.running = running
        self.acknowledged: dict[UUID, bytes] = {}
        self.events: Counter[str] = Counter()
        self.published = _ResultReader(running) if running.kafka.brokers else None
        self._duration_s = duration_s
        self._random = random.Random(seed)
        self._restarting = threading.Lock()
        self._faults: dict[str, Callable[[], None]] = {
            "API killed": lambda: _kill([running.processes["api"]]),
            "Worker service killed": lambda: _kill([running.processes["worker"]]),
            "Analysis process killed": lambda: _kill(running.processes["worker"].children()[:1]),
            "Postgres killed": lambda: _kill(running.postgres()),
        }
        if running.mock:
            self._faults["Broker taken down"] = self._take_broker_down
        if running.samples_url:
            self._faults["Sample store cut off"] = self._cut_off_store
        self._deck: list[str] = []

    def round(self, numbers: range) -> None:
        """One fault strikes while these uploads are under way and the workers are busy."""
        containers = [encode(recording(number, duration_s=self._duration_s)) for number in numbers]
        strike_at = len(self.acknowledged) + self._random.randint(len(numbers) // 8, len(numbers) // 2)
        self._deck = self._deck or self._random.sample(list(self._faults), len(self._faults))

        with ThreadPoolExecutor(UPLOADERS) as pool:
            uploads = pool.map(self._upload, containers)
            wait_until(lambda: len(self.acknowledged) >= strike_at, every_s=0.01)
            fault = self._deck.pop()
            self._faults[fault]()
            self.events[fault] += 1
            list(uploads)

        # The workers are back at work before the next fault.
        self.wait_until(lambda: self.running.waiting() <= len(numbers) // 4)
        if self.published:
            self.published.read()

    def wait_until(self, check: Callable[[], object]) -> None:
        wait_until(lambda: self._restart_the_dead() or check(), every_s=0.2)

    def _upload(self, container: bytes) -> None:
        """As a gateway does: again and again, until the API acknowledges it."""

        def acknowledged() -> bool:
            try:
                self.acknowledged[self.running.upload(container)] = hashlib.sha256(container).digest()
            except httpx.HTTPError:
                self.events["Requests that failed and were repeated"] += 1
                return False
            return True

        self.wait_until(acknowledged)

    def _restart_the_dead(self) -> None:
        """As a service manager does. Postgres is restarted by the embedded server's own watch."""
        with self._restarting:
            for part in ("api", "worker"):
                if part not in self.running.processes or self.running.processes[part].poll() is not None:
                    self.running.start(part)

    def _take_broker_down(self) -> None:
        self.running.mock.take_down()
        time.sleep(self._random.uniform(*BROKER_DOWN_S))
        self.running.mock.bring_up()

    def _cut_off_store(self) -> None:
        if s3 := self.running.s3:
            take_down, bring_up = s3.take_down, s3.bring_up
        else:
            folder = Path(urlsplit(self.running.samples_url).path)
            away = folder.with_name("unmounted")
            take_down, bring_up = partial(folder.rename, away), partial(away.rename, folder)
        take_down()
        time.sleep(self._random.uniform(*STORE_DOWN_S))
        bring_up()


def _kill(processes: list[psutil.Process]) -> None:
    assert processes, "there was nothing to kill"
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


class _ResultReader:
    """Reads the results topic as the run goes, since the mock keeps only the last 5 MB of a partition."""

    def __init__(self, running: Deployment) -> None:
        self.ids: set[UUID] = set()
        self._kafka = running.kafka
        self._offsets = dict.fromkeys(range(running.kafka.partitions), 0)

    def read(self) -> None:
        options = {"group.id": "reader", "enable.partition.eof": True, "fetch.wait.max.ms": 10}
        client = Consumer({"bootstrap.servers": self._kafka.brokers, "enable.auto.commit": False, **options})
        client.assign([TopicPartition(self._kafka.results_topic, *place) for place in self._offsets.items()])

        ended = set()
        while len(ended) < self._kafka.partitions:
            message = client.poll(60)
            if message.error():
                ended.add(message.partition())
            else:
                self.ids.add(UUID(json.loads(message.value())["recording_id"]))
                self._offsets[message.partition()] = message.offset() + 1
        client.close()


def _checks(run: Run) -> dict[str, int]:
    """Each must equal the number of uploads."""
    with run.running.engine.begin() as connection:
        stored = [row for row in connection.execute(_STORED) if row.id in run.acknowledged]
        digests = {row.id: hashlib.sha256(catalog.container(connection, row.id)).digest() for row in stored}

    checks = {
        "Acknowledged": len(run.acknowledged),
        "Stored byte for byte": sum(digests[row.id] == run.acknowledged[row.id] for row in stored),
        "With exactly one analysis": sum(row.analyses == 1 for row in stored),
        "In their animal's history": sum(row.in_history for row in stored),
        "Counted in the metrics": run.running.ask("SELECT sum(count)::int FROM verdict_counts"),
    }
    if url := run.running.samples_url:
        checks["Objects in the store"] = sum(1 for _ in stores.open_store(url).keys())  # noqa: SIM118
    if run.published:
        run.published.read()
        checks["On the results topic"] = len(run.published.ids & run.acknowledged.keys())
    return checks


def main(queue: str, samples: str, recordings: int, duration_s: float, seed: int) -> bool:
    with deployment(queue, samples) as running:
        run = Run(running, seed, duration_s)
        run.wait_until(running.is_ready)
        for first in range(0, recordings, UPLOADS_A_FAULT):
            run.round(range(first, min(first + UPLOADS_A_FAULT, recordings)))
            print(f"{len(run.acknowledged):,} acknowledged", file=sys.stderr)

        run.wait_until(
            lambda: not running.waiting() and not running.ask("SELECT count(*) FROM results_outbox")
        )
        # The workers would wait two minutes before they delete the orphans of the last faults.
        running.ask("WITH due AS (UPDATE sample_orphans SET delete_at = now()) SELECT 1")
        run.wait_until(lambda: not running.ask("SELECT count(*) FROM sample_orphans"))
        checks = _checks(run)
        parked = running.ask("SELECT count(*) FROM outbox")

    counts = [*sorted(run.events.items()), *checks.items(), ("Parked", parked)]
    print(
        markdown(
            [f"Queue on {queue}, samples in {samples}", "Count"],
            [[name, f"{count:,}"] for name, count in counts],
        ),
        end="\n\n",
        flush=True,
    )
    return set(checks.values()) == {recordings} and not parked


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queue", choices=QUEUES, default="kafka")
    parser.add_argument("--recordings", type=int, default=10_000)
    parser.add_argument("--samples", choices=PLACES, default="s3")
    parser.add_argument("--duration-s", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    sys.exit(not main(**vars(parser.parse_args())))
