"""How fast and how large the service is, with full-size simulated recordings.

python -m benchmarks.service throughput|scaling|latency|memory [--recordings N] [--case QUEUE/PLACE]
"""

import argparse
import random
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import numpy as np
import psutil

from beatfold.formats.container import encode
from beatfold.terminal import markdown
from benchmarks.deployment import QUEUES, Deployment, deployment, recording, wait_until

# A process's first recordings design its filters and prepare its statements.
WARM_UP = 14
UPLOADERS = 4
MB = 1e6

# A queue, and a place for the samples.
CASES = ("postgres/postgres", "kafka/postgres", "postgres/folder", "postgres/s3")
_COLUMNS = ("API", "Worker service", "Postgres", "Those three", "Analysis processes", "Client and mocks")


def throughput(recordings: int = 1000, cases: Sequence[str] = CASES) -> None:
    """From the first upload's start to the last result's commit. The client shares the same cores."""
    containers = [encode(recording(number)) for number in range(WARM_UP, WARM_UP + recordings)]
    rows = []
    for queue, samples in (case.split("/") for case in cases):
        with deployment(queue, samples) as running:
            _start_and_warm_up(running)
            before, started = _cpu_s(running), time.perf_counter()
            with ThreadPoolExecutor(UPLOADERS) as pool:
                list(pool.map(running.upload, containers))
            wait_until(lambda running=running: not running.waiting(), every_s=0.25)
            rate = recordings / (time.perf_counter() - started)

            cpu_ms = {
                part: 1000 * (used - before[part]) / recordings for part, used in _cpu_s(running).items()
            }
            cpu_ms["Those three"] = sum(cpu_ms[part] for part in ("API", "Worker service", "Postgres"))
            cpu_ms = {part: cpu_ms[part] for part in _COLUMNS}
            assert running.ask("SELECT count(*) FROM history") == WARM_UP + recordings
            rows.append([queue, samples, f"{rate:.1f}", *(f"{ms:.1f}" for ms in cpu_ms.values())])
            if (queue, samples) == ("postgres", "postgres"):
                _print_table(["Step", *(steps := _steps(running))], [["Mean wall time, ms", *steps.values()]])
                _print_table(["For each recording", *(sizes := _storage(running))], [["kB", *sizes.values()]])

    _print_table(["Queue", "Samples in", "Recordings a second", *(f"{part}, ms" for part in _COLUMNS)], rows)


def _print_table(header: list[str], rows: list[list[str]]) -> None:
    print(markdown(header, rows), end="\n\n", flush=True)


def scaling(recordings: int = 400) -> None:
    """A backlog is in Postgres before the workers start. Their start is not counted."""
    rows = []
    for queue in QUEUES:
        one, two = (_drain_rate(queue, processes, recordings) for processes in (1, 2))
        rows.append([queue, f"{one:.1f}", f"{two:.1f}", f"{two / one:.2f}"])
    _print_table(["Queue", "One process, a second", "Two processes, a second", "Ratio"], rows)


def latency(recordings: int = 100) -> None:
    """From an upload's start until another connection sees the result."""
    rows = []
    for queue in QUEUES:
        with deployment(queue) as running:
            _start_and_warm_up(running)
            numbers = count(WARM_UP)
            for state, backlog in (("Idle", 0), ("Behind a backlog", 100)):
                times_s = []
                for _ in range(recordings if state == "Idle" else recordings // 2):
                    while running.waiting() < backlog:
                        running.insert(recording(next(numbers)))
                    times_s.append(_time_one(running, next(numbers)))
                rows.append(
                    [queue, state, *(f"{each:.3f}" for each in np.percentile(times_s, [50, 95, 100]))]
                )
    _print_table(["Queue", "State", "Median, s", "95th percentile, s", "Longest, s"], rows)


def memory(recordings: int = 5000) -> None:
    """One analysis process and its service, on Kafka, which is the larger. No two recordings are alike."""
    rows = []
    with deployment("kafka") as running:
        running.start("worker", "--processes", "1")
        service, process_ids = running.processes["worker"], set()
        done, used_s = 0, 0.0

        for mark in (recordings // 50, *(recordings * fifth // 5 for fifth in range(1, 6))):
            for number in range(done, mark):
                running.insert(recording(number, reuse=False))
            wait_until(lambda: not running.waiting(), every_s=1)

            (process,) = service.children()
            process_ids.add(process.pid)
            sizes = (process.memory_info().rss, _peak_bytes(process), service.memory_info().rss)
            cpu_ms = 1000 * (_own_cpu_s(process) - used_s) / (mark - done)
            rows.append(
                [f"{mark:,}", *(f"{size / MB:.0f}" for size in sizes), f"{cpu_ms:.1f}" if done else ""]
            )
            done, used_s = mark, _own_cpu_s(process)
        assert len(process_ids) == 1, "the process was replaced, which would hide any growth"

    _print_table(
        ["Recordings", "Analysis process, MB", "Its peak, MB", "Service, MB", "CPU ms for each"], rows
    )


def _start_and_warm_up(running: Deployment) -> None:
    running.start("api")
    running.start("worker", "--processes", "2")
    wait_until(running.is_ready)
    for number in range(WARM_UP):
        running.upload(encode(recording(number)))
    wait_until(lambda: not running.waiting())


def _drain_rate(queue: str, processes: int, recordings: int) -> float:
    with deployment(queue) as running:
        for number in range(WARM_UP + recordings):
            running.insert(recording(number))
        running.start("worker", "--processes", str(processes))
        wait_until(lambda: not running.waiting(), every_s=0.5)

        span = running.ask(
            "SELECT max(created_at) - min(created_at) "
            "FROM (SELECT created_at FROM analyses ORDER BY created_at DESC LIMIT :n + 1) AS last",
            n=recordings,
        )
        return recordings / span.total_seconds()


def _time_one(running: Deployment, number: int) -> float:
    container = encode(recording(number, at=datetime.now(UTC)))
    time.sleep(random.Random(number).uniform(0.1, 0.3))  # so that no upload falls in step with a poll

    started = time.perf_counter()
    recording_id = running.upload(container)
    wait_until(lambda: running.ask("SELECT 1 FROM history WHERE recording_id = :id", id=recording_id), 0.01)
    return time.perf_counter() - started


def _cpu_s(running: Deployment) -> dict[str, float]:
    service = running.processes["worker"]
    parts = {
        "API": [running.processes["api"]],
        "Analysis processes": service.children(),
        "Worker service": [service],
        "Postgres": running.postgres(),
        "Client and mocks": [
            psutil.Process(),
            *([psutil.Process(running.s3.process.pid)] if running.s3 else []),
        ],
    }
    return {part: sum(map(_own_cpu_s, processes)) for part, processes in parts.items()}


def _own_cpu_s(process: psutil.Process) -> float:
    """With its children that have ended, as Postgres's sessions do."""
    with suppress(psutil.NoSuchProcess):
        return sum(process.cpu_times()[:4])
    return 0.0


def _peak_bytes(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def _steps(running: Deployment) -> dict[str, str]:
    means_s = running.ask("""
        SELECT json_object_agg(label, mean ORDER BY mean DESC) FROM (
            SELECT label, sum(sum_s) / sum(count) AS mean FROM tallies
            WHERE measure = 'step_time' GROUP BY label
        ) AS steps
    """)
    return {step: f"{1000 * mean_s:.1f}" for step, mean_s in means_s.items()}


def _storage(running: Deployment) -> dict[str, str]:
    """With indexes, and with the dead rows that a running database always has."""
    samples = running.ask("SELECT pg_total_relation_size('containers')")
    everything = running.ask("SELECT sum(pg_total_relation_size(relid))::bigint FROM pg_stat_user_tables")
    kilo_recordings = 1000 * running.ask("SELECT count(*) FROM recordings")
    return {
        "Samples": f"{samples / kilo_recordings:.0f}",
        "All else": f"{(everything - samples) / kilo_recordings:.0f}",
    }


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (throughput, scaling, latency, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--recordings", type=int)
    parser.add_argument("--case", action="append", dest="cases", help=f"For throughput: {', '.join(CASES)}")
    chosen = {name: value for name, value in vars(parser.parse_args()).items() if value}
    benchmarks[chosen.pop("benchmark")](**chosen)
