"""The faults of the fault run. Each waits for traffic to strike, and is counted only when it has."""

import asyncio
import random
from collections import Counter, deque
from collections.abc import Callable, Coroutine, Iterable
from enum import StrEnum
from functools import partial
from typing import Any

from benchmarks.gateway_rig.daemon import QUICK
from benchmarks.gateway_rig.processes import Api, Child
from benchmarks.gateway_rig.proxy import Fate, Forward, Proxy, answer
from benchmarks.gateway_rig.small_disk import SmallDisk
from gateway.ble.deadlines import cancel_and_wait
from gateway.devices.implant.profile.stream import Reply, decode_packet
from gateway.virtual.implant import VirtualImplant


class Fault(StrEnum):
    LINK_DROPS = "The link drops"
    PACKET_LOST = "A packet is lost"
    PACKET_REPEATED = "A packet is repeated"
    PACKET_CORRUPT = "A packet is corrupt"
    IMPLANT_RESTARTS = "The implant restarts"
    IMPLANT_RESTARTS_TWICE = "The implant restarts, records, and restarts again unseen"
    KILLED_COLLECTING = "`kill -9` of the gateway while it collects"
    DISK_FULL = "The disk fills up"
    KILLED_UPLOADING = "`kill -9` of the gateway between the API's commit and its reply"
    API_DOWN = "The API is unreachable"
    API_KILLED = "`kill -9` of the API during an upload"
    API_SLOW = "The API answers after the gateway has given up"
    REPLY_LOST = "The API commits, and its reply is lost"
    WRONG_ANSWER = "401, 429, 500, 502, or a proxy's 200 page"


_ON_UPLOAD = list(Fault)[list(Fault).index(Fault.KILLED_UPLOADING) :]

_WRONG_ANSWERS = (
    answer("200 OK", "<h1>Sign in to the network</h1>", "Content-Type: text/html"),
    answer("401 Unauthorized", '{"detail": "no"}', "Content-Type: application/problem+json"),
    answer("429 Too Many Requests", "", "Retry-After: 1"),
    answer("500 Internal Server Error"),
    answer("502 Bad Gateway"),
)


class FaultInjector:
    def __init__(
        self,
        rng: random.Random,
        *,
        gateway: Child,
        api: Api,
        proxy: Proxy,
        disk: SmallDisk,
        record: Callable[[VirtualImplant], None],
    ) -> None:
        self.struck: Counter[Fault] = Counter()
        self._ever_armed = 0
        self._rng = rng
        self._gateway, self._api, self._proxy, self._disk = gateway, api, proxy, disk
        self._record = record
        # With each fault on the air: how many packets to let by, and whether only replies count.
        self._on_air: deque[tuple[Fault, int, bool]] = deque()
        self._on_upload: deque[Fault] = deque()
        self._under_way: set[asyncio.Task[None]] = set()
        self._gateway_lock, self._api_lock = asyncio.Lock(), asyncio.Lock()
        proxy.next_fate = self._next_fate

    @property
    def armed(self) -> int:
        """Faults that have yet to strike."""
        return self._ever_armed - self.struck.total()

    @property
    def busy(self) -> bool:
        for task in [task for task in self._under_way if task.done()]:
            self._under_way.remove(task)
            task.result()
        return bool(self._under_way)

    def arm(self, fault: Fault) -> None:
        self._ever_armed += 1
        if fault in _ON_UPLOAD:
            self._on_upload.append(fault)
        else:
            # Replies are few and matter most: they carry the time, the list and the acknowledgement.
            at_a_reply = self._rng.random() < 0.5
            self._on_air.append((fault, self._rng.randrange(12 if at_a_reply else 300), at_a_reply))

    def interfere(self, implant: VirtualImplant, packet: bytes) -> Iterable[bytes]:
        if not self._on_air:
            return (packet,)

        fault, to_let_by, at_a_reply = self._on_air[0]
        if at_a_reply and not isinstance(decode_packet(packet), Reply):
            return (packet,)
        if to_let_by:
            self._on_air[0] = (fault, to_let_by - 1, at_a_reply)
            return (packet,)

        self._on_air.popleft()
        self.struck[fault] += 1
        return self._strike(fault, implant, packet)

    def _strike(self, fault: Fault, implant: VirtualImplant, packet: bytes) -> Iterable[bytes]:
        match fault:
            case Fault.PACKET_REPEATED:
                return packet, packet
            case Fault.PACKET_CORRUPT:
                damaged = bytearray(packet)
                damaged[self._rng.randrange(len(packet))] ^= 1 << self._rng.randrange(8)
                return (bytes(damaged),)
            case Fault.KILLED_COLLECTING:
                self._begin(self.kill_gateway(after_s=self._rng.uniform(0, 0.03)))
                return (packet,)
            case Fault.DISK_FULL:
                self._disk.fill(self._gateway.pid)
                self._begin(self._later(lambda: self._disk.empty(self._gateway.pid)))
                return (packet,)
            case Fault.LINK_DROPS:
                implant.drop_link()
            case Fault.IMPLANT_RESTARTS:
                implant.restart()
            case Fault.IMPLANT_RESTARTS_TWICE:
                implant.restart()
                self._record(implant)
                implant.restart()
        return ()

    def _next_fate(self) -> Fate | None:
        return partial(self._settle, self._on_upload.popleft()) if self._on_upload else None

    async def _settle(self, fault: Fault, forward: Forward) -> bytes:
        try:
            match fault:
                case Fault.WRONG_ANSWER:
                    self.struck[fault] += 1
                    return _WRONG_ANSWERS[(self.struck[fault] - 1) % len(_WRONG_ANSWERS)]
                case Fault.API_DOWN:
                    self._proxy.down = True
                    self._begin(self._later(lambda: setattr(self._proxy, "down", False)))
                case Fault.API_KILLED:
                    self._begin(self._kill_api(after_s=self._rng.uniform(0, 0.02)))
                    self.struck[fault] += 1
                    return await forward()
                case Fault.API_SLOW:
                    await asyncio.sleep(QUICK.request_s + 0.2)
                    await forward()
                case Fault.REPLY_LOST:
                    await forward()
                case Fault.KILLED_UPLOADING:
                    await forward()
                    self._begin(self.kill_gateway(after_s=0))
        except (OSError, asyncio.IncompleteReadError):
            if fault is not Fault.API_KILLED:
                self._on_upload.append(fault)  # the API was dead, so this one has yet to strike
            raise
        self.struck[fault] += 1
        return b""

    async def kill_gateway(self, after_s: float) -> None:
        async with self._gateway_lock:
            await asyncio.sleep(after_s)
            self._gateway.check()
            await self._gateway.kill()
            await self._gateway.start()

    async def _kill_api(self, after_s: float) -> None:
        async with self._api_lock:
            await asyncio.sleep(after_s)
            await self._api.child.kill()
            await self._api.start()

    async def _later(self, mend: Callable[[], None]) -> None:
        await asyncio.sleep(self._rng.uniform(0.5, 1.5))
        mend()

    def _begin(self, work: Coroutine[Any, Any, None]) -> None:
        self._under_way.add(asyncio.create_task(work))

    async def stop(self) -> None:
        await cancel_and_wait(*self._under_way)
