"""Hundreds of faults on the way from devices to Postgres. Nothing may be lost, doubled or misdated.

    python -m benchmarks.gateway_faults [--seed N]

The gateway and the API are real processes, on a real Postgres. The seed fixes the recordings, the faults,
their order and their places in the traffic; how the processes interleave differs from run to run.
"""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import httpx
from sqlalchemy import Engine, func, select

from beatfold.formats import container
from beatfold.recording import Recording
from beatfold.settings import Settings
from beatfold.simulation.pig import Pig, simulate
from beatfold.store.db.database import open_database
from beatfold.store.db.tables.core import containers, recordings
from beatfold.terminal import markdown
from benchmarks.gateway_rig import straps as strap_rig
from benchmarks.gateway_rig.adapter import adapter_at, eventually
from benchmarks.gateway_rig.faults import Fault, FaultInjector
from benchmarks.gateway_rig.processes import running_api, running_gateway
from benchmarks.gateway_rig.proxy import Proxy
from benchmarks.gateway_rig.small_disk import small_disk
from benchmarks.gateway_rig.straps import StrapFault, Straps
from gateway.ble.deadlines import cancel_and_wait
from gateway.devices.implant.profile.stream import CLOCK_NOT_SET
from gateway.spool.files import Spool
from gateway.spool.folder import DataFolder
from gateway.virtual.implant import VirtualImplant
from gateway.virtual.kinds import on_the_air

FAULTS = {
    Fault.LINK_DROPS: 35,
    Fault.PACKET_LOST: 35,
    Fault.PACKET_REPEATED: 30,
    Fault.PACKET_CORRUPT: 35,
    Fault.IMPLANT_RESTARTS: 20,
    Fault.IMPLANT_RESTARTS_TWICE: 5,
    Fault.KILLED_COLLECTING: 12,
    Fault.DISK_FULL: 8,
    Fault.KILLED_UPLOADING: 4,
    Fault.API_DOWN: 8,
    Fault.API_KILLED: 3,
    Fault.API_SLOW: 4,
    Fault.REPLY_LOST: 16,
    Fault.WRONG_ANSWER: 15,
}

STRAP_FAULTS = dict.fromkeys(StrapFault, 4)

# Most recordings are short, so that the run takes minutes. One in this many has the full 30 s.
_FULL_SIZE_EVERY = 25
_SHORT_S = 5

_MOST_ARMED = 4
_PATIENCE_S = 240
_INTERVAL_S = 1800


@dataclass(frozen=True)
class Outcome:
    made: int
    from_straps: int
    struck: Counter[Fault | StrapFault]
    real_disk: bool
    lost: int
    surplus: int
    altered: int
    misdated: int
    uncertain: int
    largest_time_error_s: float

    @property
    def passed(self) -> bool:
        return not (self.lost or self.surplus or self.altered or self.misdated)


class Herd:
    """The implants, and the truth about each recording that they made."""

    def __init__(self, count: int, rng: random.Random) -> None:
        self.implants = [
            VirtualImplant(f"PIG-{number:02}", drift_ppm=rng.uniform(-50, 50), epoch=rng.getrandbits(32))
            for number in range(count)
        ]
        self.made: list[Recording] = []
        self._seed = rng.getrandbits(16)

    @property
    def pending(self) -> int:
        return sum(implant.pending for implant in self.implants)

    def record(self, implant: VirtualImplant) -> None:
        number = len(self.made) + 1
        duration_s = _SHORT_S if number % _FULL_SIZE_EVERY else 30
        at = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=number)
        signals = simulate(Pig(implant.serial, seed=self._seed), at, duration_s=duration_s).recording

        # The implant is not told the time. It stamps the recording with what it has.
        stored = implant.add(replace(signals, recorded_at=None))
        assert stored is not None
        self.made.append(replace(stored, recorded_at=datetime.now(UTC)))

    def is_in_sync(self) -> bool:
        return all(
            implant.schedule.interval_s == _INTERVAL_S and implant.time().unix_ms != CLOCK_NOT_SET
            for implant in self.implants
        )


async def fault_run(
    engine: Engine,
    scratch: Path,
    *,
    seed: int,
    implants: int,
    at_least: int,
    faults: Mapping[Fault, int],
    strap_faults: Mapping[StrapFault, int],
) -> Outcome:
    rng = random.Random(seed)
    herd = Herd(implants, rng)
    serials = [implant.serial for implant in herd.implants]
    plan = rng.sample(list(faults), counts=list(faults.values()), k=sum(faults.values()))
    straps = Straps(random.Random(rng.random()))
    strap_plan = list(Counter(strap_faults).elements())
    serials += [strap.serial for strap in straps.straps]

    async with AsyncExitStack() as stack:
        api = await stack.enter_async_context(running_api(engine))

        async def set_schedule(serial: str) -> None:
            """A strap is recorded as soon as its gateway learns of a new schedule."""
            schedule = {"interval_s": _INTERVAL_S, "duration_s": strap_rig.DURATION_S}
            with suppress(httpx.TransportError):  # the API may be dead just now
                (await api.admin.put(f"/v1/implants/{serial}/schedule", json=schedule)).raise_for_status()

        for serial in serials:
            (await api.admin.post("/v1/implants", json={"serial": serial})).raise_for_status()
            await set_schedule(serial)

        proxy = await stack.enter_async_context(Proxy(api.port).serving())
        disk = await stack.enter_async_context(small_disk(scratch / "disk"))
        air = await stack.enter_async_context(on_the_air([*herd.implants, *straps.straps]))
        await stack.enter_async_context(adapter_at(scratch / "hci", air))
        folder = DataFolder(disk.root / "gateway")
        gateway = await stack.enter_async_context(
            running_gateway(
                scratch,
                serials,
                url=proxy.url,
                token=api.gateway_token,
                data_dir=folder.root,
                min_free_mb=5,
                heartbeat_s=2,
            )
        )
        injector = FaultInjector(
            random.Random(rng.random()), gateway=gateway, api=api, proxy=proxy, disk=disk, record=herd.record
        )
        stack.push_async_callback(injector.stop)

        async def wait_for(what: str, condition: Callable[[], object]) -> None:
            await eventually(lambda: gateway.check() or api.child.check() or condition(), _PATIENCE_S, what)

        await wait_for("the first visits", herd.is_in_sync)
        for implant in herd.implants:
            implant.interference = partial(injector.interfere, implant)

        striking_straps = asyncio.create_task(
            straps.strike_all(
                strap_plan,
                make_due=set_schedule,
                count_stored=partial(count_stored, engine),
                kill_gateway=partial(injector.kill_gateway, after_s=0),
                wait_for=wait_for,
            )
        )
        stack.push_async_callback(cancel_and_wait, striking_straps)

        spool = Spool(folder)
        total = len(plan)
        while plan or injector.armed or len(herd.made) < at_least:
            if (
                plan
                and injector.armed < _MOST_ARMED
                and (total - len(plan)) / total <= len(herd.made) / at_least
            ):
                injector.arm(plan.pop())
            else:
                herd.record(rng.choice(herd.implants))
                await wait_for("headway", lambda: herd.pending + len(spool.waiting()) < 2 * implants)
                await asyncio.sleep(0.01)

        await striking_straps
        await wait_for("every stream to be stopped", lambda: not straps.are_streaming)
        await wait_for("all to be uploaded", lambda: not (injector.busy or herd.pending or spool.waiting()))
        await wait_for("clocks and schedules to be restored", herd.is_in_sync)
    return judge(engine, herd.made, injector.struck + straps.struck, disk.is_real)


def count_stored(engine: Engine, serial: str) -> int:
    with engine.connect() as connection:
        return connection.execute(
            select(func.count()).where(recordings.c.implant_serial == serial)
        ).scalar_one()


def judge(
    engine: Engine, made: list[Recording], struck: Counter[Fault | StrapFault], real_disk: bool
) -> Outcome:
    unseen = {recording.origin: recording for recording in made}
    query = select(recordings.c.recorded_at, recordings.c.time_uncertain, containers.c.content).join(
        containers
    )
    surplus = altered = uncertain = from_straps = 0
    time_errors_s = []

    with engine.connect() as connection:
        for recorded_at, time_uncertain, content in connection.execute(query):
            stored = container.decode(content)
            if stored.channels[0].samples.dtype.kind == "f":  # the implants send integers
                is_wrong, error_s = strap_rig.judge_strap(stored)
                from_straps, altered, uncertain = (
                    from_straps + 1,
                    altered + is_wrong,
                    uncertain + time_uncertain,
                )
                time_errors_s += [] if time_uncertain else [error_s]
                continue
            if (truth := unseen.pop(stored.origin, None)) is None:
                surplus += 1
                continue
            altered += _substance(stored) != _substance(truth)
            uncertain += time_uncertain
            if not time_uncertain:
                time_errors_s.append(abs((recorded_at - truth.recorded_at).total_seconds()))

    return Outcome(
        made=len(made),
        from_straps=from_straps,
        struck=struck,
        real_disk=real_disk,
        lost=len(unseen),
        surplus=surplus,
        altered=altered,
        misdated=sum(error_s > 1 for error_s in time_errors_s),
        uncertain=uncertain,
        largest_time_error_s=max(time_errors_s, default=0.0),
    )


def _substance(recording: Recording) -> object:
    return recording.simulated, [
        (channel.describe(), channel.samples.tobytes()) for channel in recording.channels
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed

    began_s = time.monotonic()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        with open_database(Settings(database_url=None, data_dir=scratch / "database")) as engine:
            outcome = asyncio.run(
                fault_run(
                    engine,
                    scratch,
                    seed=seed,
                    implants=12,
                    at_least=500,
                    faults=FAULTS,
                    strap_faults=STRAP_FAULTS,
                )
            )

    faults = [
        *((fault, outcome.struck[fault]) for fault in (*Fault, *StrapFault)),
        ("All", outcome.struck.total()),
    ]
    results = [
        ("Recordings made by implants", outcome.made),
        ("Recordings made of straps", outcome.from_straps),
        ("Lost", outcome.lost),
        ("Stored twice, or never made", outcome.surplus),
        ("Altered in any byte, or unlike what a strap sensed", outcome.altered),
        ("More than 1 s off, and not marked uncertain", outcome.misdated),
        ("Marked uncertain", outcome.uncertain),
        ("Largest error of a certain time", f"{outcome.largest_time_error_s:.3f} s"),
        ("The full disk was", "a real file system" if outcome.real_disk else "a limit on file size"),
    ]
    print(markdown(("Fault", "Times struck"), faults), markdown(("Result", "Value"), results), sep="\n\n")
    print(f"seed {seed}, {time.monotonic() - began_s:.0f} s", file=sys.stderr)
    sys.exit(0 if outcome.passed else 1)


if __name__ == "__main__":
    main()
