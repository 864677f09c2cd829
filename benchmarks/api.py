"""How `beatfold serve` starts and stops, what an upload costs, and how fast a backup is.

python -m benchmarks.api
"""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from beatfold.formats.container import encode
from beatfold.settings import Settings
from beatfold.store.db import backup
from beatfold.store.db.database import reach_database
from beatfold.terminal import markdown
from beatfold.wire import RECORDINGS_PATH
from benchmarks.deployment import Deployment, deployment, recording, wait_until

UPLOADS = 500
CLIENTS = 4

Row = list[object]


def start_and_stop(data_dir: Path) -> tuple[float, float]:
    command = [sys.executable, "-m", "beatfold_cli", "serve", "--port", "0", "--data-dir", data_dir]
    started = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as serve:
        next(line for line in serve.stderr if "url" in json.loads(line))
        ready = time.perf_counter()
        serve.terminate()
        serve.communicate()
    return ready - started, time.perf_counter() - ready


def uploads(running: Deployment) -> list[Row]:
    containers = [encode(recording(number)) for number in range(UPLOADS + 20)]
    with ThreadPoolExecutor(CLIENTS) as clients:
        list(clients.map(running.upload, containers[UPLOADS:]))
        parts = {"the API": [running.processes["api"]], "Postgres": running.postgres()}

        before = {name: _cpu_s(processes) for name, processes in parts.items()}
        started = time.perf_counter()
        list(clients.map(running.upload, containers[:UPLOADS]))
        rate = UPLOADS / (time.perf_counter() - started)

    size_kb = sum(map(len, containers)) / len(containers) / 1000
    return [[f"Uploads of {size_kb:.0f} kB from {CLIENTS} clients, no workers", f"{rate:.0f} a second"]] + [
        [f"CPU for one upload, in {name}", f"{(_cpu_s(processes) - before[name]) / UPLOADS * 1000:.1f} ms"]
        for name, processes in parts.items()
    ]


def refusal(running: Deployment) -> Row:
    connection = HTTPConnection(running.client.base_url.host, running.client.base_url.port)
    headers = {"Authorization": running.client.headers["Authorization"], "Content-Length": str(10**12)}
    started = time.perf_counter()
    connection.request("POST", RECORDINGS_PATH, headers=headers)
    status = connection.getresponse().status
    return [
        f"Answer ({status}) to an upload that declares 1 TB",
        f"{(time.perf_counter() - started) * 1000:.0f} ms",
    ]


def round_trip(running: Deployment, folder: Path) -> list[Row]:
    file = folder / "backup"
    with reach_database(Settings(data_dir=folder / "restored", database_url=None)) as target:
        started = time.perf_counter()
        backup.back_up(running.engine, file)
        saved = time.perf_counter()
        backup.restore(target, file, actor="benchmark")
        restored = time.perf_counter()

    size_mb = file.stat().st_size / 1e6
    return [
        [f"Backup of {size_mb:.0f} MB", f"{size_mb / (saved - started):.0f} MB/s"],
        ["Restore of it", f"{size_mb / (restored - saved):.0f} MB/s"],
    ]


def _cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes if process.is_running())


def main() -> None:
    rows: list[Row] = []
    with TemporaryDirectory(prefix="beatfold-benchmark-") as temporary:
        folder = Path(temporary)
        (first_s, _), (later_s, stop_s) = (start_and_stop(folder / "served") for _ in range(2))
        rows.append(["`serve` is ready, the first time (target 20 s)", f"{first_s:.1f} s"])
        rows.append(["`serve` is ready, later", f"{later_s:.1f} s"])
        rows.append(["`serve` stops after SIGTERM (target 15 s)", f"{stop_s:.1f} s"])

        with deployment("postgres") as running:
            running.start("api")
            wait_until(running.is_ready)
            rows += [*uploads(running), refusal(running), *round_trip(running, folder)]
    print(markdown(["What", "Measured"], rows), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
