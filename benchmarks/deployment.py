"""A whole deployment on loopback for the service's benchmarks: Postgres, the API, workers and a broker.

Kafka is the broker in BEATFOLD_TEST_KAFKA, or else librdkafka's mock inside this process. S3 is moto.
"""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import UUID, uuid4

import httpx
import psutil
from sqlalchemy import Engine, exc, text

from beatfold.formats.container import MEDIA_TYPE, encode
from beatfold.queue.settings import KafkaSettings
from beatfold.recording import ImplantOrigin, Recording
from beatfold.settings import Settings
from beatfold.simulation.pig import Pig, simulate
from beatfold.store.auth import tokens
from beatfold.store.db.database import open_database, url_of
from beatfold.store.recordings import catalog
from beatfold.store.registry import animals, assignments
from beatfold.wire import RECORDINGS_PATH
from benchmarks.local_s3 import LocalS3
from benchmarks.mock_kafka import MockKafka

QUEUES = ("postgres", "kafka")
PLACES = ("postgres", "folder", "s3")

# V2 implants give the largest recordings: 30 s of ECG at 1 kHz, and three axes at 4 kHz.
PIGS = tuple(Pig(f"Pig {n}", seed=n, heart_failure=n % 2 == 0, implant="V2") for n in range(1, 8))
START = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=365)

_PATIENCE_S = 600.0


def recording(
    number: int, *, at: datetime | None = None, reuse: bool = True, duration_s: float = 30.0
) -> Recording:
    """The pigs take turns, each recording hourly. With `reuse`, every day has the first day's signals."""
    hour, pig = number // len(PIGS), PIGS[number % len(PIGS)]
    signals = _reused(pig, hour % 24, duration_s) if reuse else _simulate(pig, hour, duration_s)
    at = at or START + timedelta(hours=hour)
    return replace(signals, recorded_at=at, origin=ImplantOrigin(pig.name, 0, number))


def _simulate(pig: Pig, hour: int, duration_s: float) -> Recording:
    return simulate(pig, START + timedelta(hours=hour), duration_s=duration_s).recording


_reused = cache(_simulate)


def wait_until(check: Callable[[], object], every_s: float = 0.1) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not check():
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing changed for {_PATIENCE_S:g} s")
        time.sleep(every_s)


class Deployment:
    def __init__(self, stack: ExitStack, folder: Path, engine: Engine, queue: str, samples: str) -> None:
        self.engine = engine
        self.processes: dict[str, psutil.Popen] = {}
        self.mock: MockKafka | None = None
        self.kafka = KafkaSettings(brokers="")
        self._log = stack.enter_context((folder / "log").open("ab"))

        self.s3: LocalS3 | None = None
        self.samples_url = (folder / "samples").as_uri() if samples == "folder" else None
        if samples == "s3":
            self.s3, self.samples_url = stack.enter_context(closing(LocalS3())), "s3://benchmark/samples"
            self.s3.request("PUT", "/benchmark")
            for name in [name for name in os.environ if name.startswith("AWS_")]:
                del os.environ[name]
            os.environ.update(self.s3.environment)

        if queue == "kafka":
            real = os.environ.get("BEATFOLD_TEST_KAFKA")
            self.mock = None if real else stack.enter_context(closing(MockKafka()))
            self.kafka = KafkaSettings(brokers=real or self.mock.brokers, prefix=f"bench-{uuid4().hex[:12]}")
            if self.mock:
                self.mock.create_topics(self.kafka)

        with engine.begin() as connection:
            for pig in PIGS:
                animals.create(connection, animals.NewAnimal(id=pig.name, simulated=True))
                span = assignments.NewAssignment(implant=pig.name, animal=pig.name, starts_at=START)
                assignments.create(connection, span)
            token = tokens.create(connection, tokens.NewToken(role=tokens.Role.GATEWAY)).secret

        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        headers = {"Authorization": f"Bearer {token}", "Content-Type": MEDIA_TYPE}
        client = httpx.Client(base_url=f"http://127.0.0.1:{self._port}", headers=headers, timeout=120)
        self.client = stack.enter_context(client)
        stack.callback(self._stop)

    def start(self, part: str, *flags: str) -> None:
        """`beatfold api` or `beatfold worker`, with every other setting at its default."""
        environment = os.environ | {
            "BEATFOLD_DATABASE_URL": url_of(self.engine),
            "BEATFOLD_SAMPLES_URL": self.samples_url or "",
            "BEATFOLD_PORT": str(self._port),
            "BEATFOLD_KAFKA_BROKERS": self.kafka.brokers,
            "BEATFOLD_KAFKA_PREFIX": self.kafka.prefix,
        }
        command = [sys.executable, "-m", "beatfold_cli", part, *flags]
        self.processes[part] = psutil.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stderr=self._log
        )

    def is_ready(self) -> bool:
        with suppress(httpx.TransportError):
            return self.client.get("/readyz").is_success
        return False

    def upload(self, container: bytes) -> UUID:
        return UUID(self.client.post(RECORDINGS_PATH, content=container).raise_for_status().json()["id"])

    def insert(self, new: Recording) -> None:
        """As an upload does, but with no API."""
        with self.engine.begin() as connection:
            catalog.add(connection, new, encode(new), sender="benchmark")

    def ask(self, query: str, **values: object) -> Any:
        with self.engine.begin() as connection:
            return connection.scalar(text(query), values)

    def waiting(self) -> float:
        """The recordings that have no analysis yet and are not parked; infinite while Postgres is down."""
        try:
            return self.ask("SELECT count(*) FROM outbox WHERE parked_at IS NULL")
        except exc.OperationalError:
            return float("inf")

    def postgres(self) -> list[psutil.Process]:
        """The server's processes. They descend from this one, which started the embedded database."""
        found = []
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                found += [process] if process.name() == "postgres" else []
        return found

    def _stop(self) -> None:
        for process in self.processes.values():
            if process.poll() is None:
                process.terminate()
        for process in self.processes.values():
            process.wait()


@contextmanager
def deployment(queue: str, samples: str = "postgres") -> Iterator[Deployment]:
    """A new database with seven pigs, with Postgres's default durability. Nothing else runs yet."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="beatfold-benchmark-")))
        engine = stack.enter_context(
            open_database(Settings(data_dir=folder, database_url=None, samples_url=None))
        )
        yield Deployment(stack, folder, engine, queue, samples)
