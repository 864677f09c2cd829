"""The CPU time of a watched file, beside that of the same file through `beatfold upload`.

    python -m benchmarks.gateway_watch [--files N]

Each sends one folder of simulated 30-s EDF files to a real API, whose own time is not counted. The times
include starting up, and the daemon's include its readers.
"""

import argparse
import asyncio
import os
import signal
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlalchemy import Engine

from beatfold.settings import Settings
from beatfold.simulation.pig import Pig, simulate
from beatfold.store.db.database import open_database
from beatfold.terminal import markdown
from benchmarks.gateway_rig.processes import running_api
from benchmarks.speed import write_edf
from gateway.errors import GatewayError
from gateway.health.status import ask
from gateway.spool.folder import DataFolder

_PATIENCE_S = 900


def start(*arguments: object, **settings: str) -> subprocess.Popen[bytes]:
    environment = {name: value for name, value in os.environ.items() if "BEATFOLD" not in name}
    environment |= {f"BEATFOLD_GATEWAY_{name.upper()}": value for name, value in settings.items()}
    command = [sys.executable, "-m", "beatfold_cli", *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def cpu_s(process: subprocess.Popen[bytes]) -> float:
    """Once it has ended: its own time, and that of the children for which it waited."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{process.args} exited with {process.returncode}")
    return usage.ru_utime + usage.ru_stime


def watch(exports: Path, data: DataFolder, count: int, url: str, token: str) -> float:
    settings = {"config": os.devnull, "watch_settle_s": "3", "min_free_mb": "0", "token": token}
    daemon = start("gateway", "--url", url, "--data-dir", data.root, "--watch", exports, **settings)
    deadline_s = time.monotonic() + _PATIENCE_S
    try:
        while not data.status_socket.exists() or ask(data).counts.uploaded < count:
            if time.monotonic() > deadline_s:
                raise GatewayError("the watched files were not all uploaded")
            time.sleep(2)
    finally:
        os.kill(daemon.pid, signal.SIGTERM)
    return cpu_s(daemon)


async def measure(engine: Engine, scratch: Path, count: int) -> tuple[float, float]:
    (folder := scratch / "exports" / "watched").mkdir(parents=True)
    for number in range(count):
        at = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=number)
        write_edf(simulate(Pig("pig", seed=0), at).recording, folder / f"{number}.edf")

    async with running_api(engine) as api:
        upload = start(
            "upload", folder, "--animal", "uploaded", "--url", api.url, "--token", api.gateway_token
        )
        upload_s = await asyncio.to_thread(cpu_s, upload)
        data = DataFolder(scratch / "gateway")
        return upload_s, await asyncio.to_thread(
            watch, folder.parent, data, count, api.url, api.gateway_token
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--files", type=int, default=200)
    count = parser.parse_args().files

    with (
        tempfile.TemporaryDirectory() as name,
        open_database(Settings(database_url=None, data_dir=Path(name) / "database")) as engine,
    ):
        upload_s, watch_s = asyncio.run(measure(engine, Path(name), count))

    row = (
        count,
        f"{1000 * upload_s / count:.0f}",
        f"{1000 * watch_s / count:.0f}",
        f"{watch_s / upload_s:.1f}",
    )
    print(markdown(("Files", "`upload`, ms a file", "Watched, ms a file", "Ratio"), [row]))


if __name__ == "__main__":
    main()
