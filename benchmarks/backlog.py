"""What a scrape and a claim cost in a large deployment, before and during a reanalysis of everything.

python -m benchmarks.backlog [--recordings N]

The rows are made up, and have no samples: 100,000 implants, each in an animal, and 2,800 gateways.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

from prometheus_client import generate_latest
from sqlalchemy import Connection, Engine, text

from beatfold.queue.relay import WINDOW
from beatfold.store.jobs import claims, publishing, reanalysis
from beatfold.store.jobs.outbox import Priority
from beatfold.terminal import markdown
from benchmarks.deployment import Deployment, deployment
from ingest_api.metrics.deployment import DeploymentMetrics

_FILL = (
    "INSERT INTO animals (id, study_id) SELECT n, 'default' FROM generate_series(0, :implants - 1) AS n",
    "INSERT INTO implants (serial) SELECT n FROM generate_series(0, :implants - 1) AS n",
    """INSERT INTO assignments (implant_serial, animal_id, starts_at)
    SELECT n, n, now() - interval '1 year' FROM generate_series(0, :implants - 1) AS n""",
    """INSERT INTO recordings (id, origin_key, implant_serial, animal_id, recorded_at, duration_s)
    SELECT gen_random_uuid(), n, n % :implants, n % :implants, now() - n * interval '1 hour' / :implants, 30
    FROM generate_series(:recordings, 1, -1) AS n""",
    """INSERT INTO verdict_counts (study, gateway, stage, reason, count)
    SELECT 'default', gateway, 'sounds', reason, 1
    FROM generate_series(1, :implants / 36) AS gateway, generate_series(1, 5) AS reason""",
)


def main(recordings: int, implants: int, scrape_only: bool) -> None:
    with deployment("postgres") as running:
        engine = running.engine
        with engine.begin() as connection:
            for statement in _FILL:
                connection.execute(text(statement), {"implants": implants, "recordings": recordings})
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.execute(text("VACUUM ANALYZE"))
        before = _costs(engine)
        if scrape_only:
            print(
                f"A scrape takes {before[0]} ms, and {_scrape_cpu_ms(running):.0f} ms of CPU with Postgres's."
            )
            return

        started = time.perf_counter()
        queued = sum(reanalysis.queue(engine, reanalysis.Selection()))
        print(f"Queueing {queued:,} took {time.perf_counter() - started:.0f} s.\n")
        rows = [["Empty", *before], [f"{queued:,}", *_costs(engine)]]

    print(
        markdown(["Queue", "Scrape, ms", "Claim, ms", "The relay's look, ms"], rows), end="\n\n", flush=True
    )


def _costs(engine: Engine) -> list[str]:
    def committed(step: Callable[[Connection], object]) -> None:
        with engine.begin() as connection:
            step(connection)

    claim = partial(claims.claim_next, lease_s=600)
    look = partial(
        publishing.mark_published, priorities=[Priority.HISTORY, Priority.REANALYSIS], window=WINDOW
    )
    return [
        _median_ms(lambda: generate_latest(DeploymentMetrics(engine)), 5),
        _median_ms(lambda: committed(claim), 30),
        _median_ms(lambda: committed(look), 30),
    ]


def _scrape_cpu_ms(running: Deployment, times: int = 20) -> float:
    def used_s() -> float:
        return time.process_time() + sum(sum(each.cpu_times()[:4]) for each in running.postgres())

    before_s = used_s()
    for _ in range(times):
        generate_latest(DeploymentMetrics(running.engine))
    return 1000 * (used_s() - before_s) / times


def _median_ms(step: Callable[[], object], times: int) -> str:
    durations_s = []
    for _ in range(times):
        started = time.perf_counter()
        step()
        durations_s.append(time.perf_counter() - started)
    return f"{1000 * statistics.median(durations_s):.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=1_000_000)
    parser.add_argument("--scrape-only", action="store_true", help="Leave out the reanalysis.")
    parser.add_argument("--implants", type=int, default=100_000)
    main(**vars(parser.parse_args()))
