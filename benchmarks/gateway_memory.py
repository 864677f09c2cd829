"""The daemon's memory with 36 implants, over 2,000 visits.

    python -m benchmarks.gateway_memory

Each implant first gives two full 30-s recordings, which set the peak. Each later visit takes one of a
quarter of a second, since growth goes with the number of visits. All are uploaded to the real API. The
process also holds Bumble's host stack in place of BlueZ's, which a real gateway does not load.
"""

import asyncio
import tempfile
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import psutil
from sqlalchemy import Engine

from beatfold.settings import Settings
from beatfold.simulation.pig import Pig, simulate
from beatfold.store.db.database import open_database
from beatfold.terminal import markdown
from benchmarks.gateway_rig.adapter import adapter_at, eventually
from benchmarks.gateway_rig.processes import running_api, running_gateway
from gateway.health.status import ask
from gateway.spool.folder import DataFolder
from gateway.virtual.implant import VirtualImplant
from gateway.virtual.kinds import on_the_air

IMPLANTS = 36
VISITS = 2000
_VISITS_A_ROW = 250
_PATIENCE_S = 900


@dataclass(frozen=True)
class Sample:
    visits: int
    uploaded: int
    resident_mb: float
    peak_mb: float
    open_files: int


async def measure(engine: Engine, scratch: Path) -> list[Sample]:
    full = replace(simulate(Pig("pig", seed=0), datetime(2026, 1, 1, tzinfo=UTC)).recording, recorded_at=None)
    implants = [VirtualImplant(f"PIG-{number:02}") for number in range(IMPLANTS)]
    serials = [implant.serial for implant in implants]
    folder = DataFolder(scratch / "gateway")
    for implant in implants * 2:
        implant.add(full)

    async with (
        running_api(engine) as api,
        on_the_air(implants) as air,
        adapter_at(scratch / "hci", air),
        running_gateway(
            scratch, serials, url=api.url, token=api.gateway_token, data_dir=folder.root
        ) as gateway,
    ):
        process = psutil.Process(gateway.pid)

        async def sample() -> Sample:
            counts = (await asyncio.to_thread(ask, folder)).counts
            peak_kib = Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]
            resident_mb, peak_mb = process.memory_info().rss / 1e6, int(peak_kib) * 1024 / 1e6
            return Sample(counts.visits, counts.uploaded, resident_mb, peak_mb, process.num_fds())

        async def drained() -> None:
            await eventually(
                lambda: gateway.check() or not any(each.pending for each in implants), _PATIENCE_S, "a round"
            )

        await drained()
        samples = [first := await sample()]
        while samples[-1].visits < first.visits + VISITS:
            for implant in implants:
                implant.add(full.window(0, 0.25))
            await drained()
            if (latest := await sample()).visits >= first.visits + len(samples) * _VISITS_A_ROW:
                samples.append(latest)
    return samples


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        with open_database(Settings(database_url=None, data_dir=scratch / "database")) as engine:
            samples = asyncio.run(measure(engine, scratch))

    rows = [(s.visits, s.uploaded, f"{s.resident_mb:.1f}", f"{s.peak_mb:.1f}", s.open_files) for s in samples]
    print(markdown(("Visits", "Uploaded", "Resident MB", "Peak MB", "Open files"), rows))


if __name__ == "__main__":
    main()
