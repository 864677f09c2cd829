"""How long after its upload a simulated fibrillation reaches a webhook, behind a backlog.

python -m benchmarks.webhook [--backlog N]
"""

import argparse
import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count

from beatfold.formats.container import encode
from beatfold.recording import ImplantOrigin
from beatfold.simulation.pig import Episode, Pig, simulate
from beatfold.store.alerts import webhooks
from beatfold.terminal import markdown
from benchmarks.deployment import PIGS, QUEUES, Deployment, deployment, recording, wait_until


@contextmanager
def receiver(heard_at: dict[str, float]) -> Iterator[str]:
    """Gives its address, and notes when it first hears of each animal's dangerous rhythm."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["data"]
            if alert["kind"] == "dangerous_rhythm":
                heard_at.setdefault(alert["animal"], time.perf_counter())
            self.send_response(HTTPStatus.NO_CONTENT)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def fibrillation(pig: Pig, number: int) -> bytes:
    made = simulate(pig, datetime.now(UTC), episode=Episode("ventricular_fibrillation")).recording
    return encode(replace(made, origin=ImplantOrigin(pig.name, 0, number)))


def delays_s(running: Deployment, backlog: int) -> list[float]:
    """One for each pig. Its own older recordings are among those that wait."""
    numbers, delays = count(), []
    heard_at: dict[str, float] = {}
    with receiver(heard_at) as url:
        with running.engine.begin() as connection:
            webhooks.create(connection, webhooks.NewWebhook.model_validate({"url": url}))
        for _ in range(2 * backlog):
            running.insert(recording(next(numbers)))
        running.start("api")
        running.start("worker", "--processes", "2")
        wait_until(lambda: running.is_ready() and running.ask("SELECT count(*) FROM history"))

        for pig in PIGS:
            container = fibrillation(pig, next(numbers))
            while running.waiting() < backlog:
                running.insert(recording(next(numbers)))
            started = time.perf_counter()
            running.upload(container)
            wait_until(lambda name=pig.name: name in heard_at)
            delays.append(heard_at[pig.name] - started)
    return delays


def main(backlog: int) -> None:
    rows = []
    for queue in QUEUES:
        with deployment(queue) as running:
            delays = sorted(delays_s(running, backlog))
        rows.append([queue, str(len(delays)), f"{delays[len(delays) // 2]:.1f}", f"{delays[-1]:.1f}"])
    print(markdown(["Queue", "Events", "Median, s", "Longest, s"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backlog", type=int, default=300)
    main(parser.parse_args().backlog)
