"""The straps of the fault run: each fault strikes one stream, and each recording is checked."""

import asyncio
import random
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Sequence
from enum import StrEnum

from beatfold.recording import Recording
from benchmarks.gateway_rig.tones import fit, tones
from gateway.virtual.kinds import STRAPS
from gateway.virtual.strap import VirtualStrap

DURATION_S = 5

# Of the tones' amplitude of 1.3. A sample that is 2 ms out of place is off by more.
_LARGEST_ERROR = 0.04
# Shorter than any frame, and longer than any answer to a command.
_FRAME_BYTES = 30


class StrapFault(StrEnum):
    FRAME_LOST = "A strap's frame is lost"
    FRAME_REPEATED = "A strap's frame is repeated"
    LINK_DROPS = "A strap's link drops in a stream"
    FALLS_ASLEEP = "A strap falls asleep in a stream, and wakes later"
    KILLED_STREAMING = "`kill -9` of the gateway in a strap's stream"


class Straps:
    def __init__(self, rng: random.Random) -> None:
        self.straps = [kind(kind.serial_of(1), tones) for kind in STRAPS.values()]
        self.struck: Counter[StrapFault] = Counter()
        self._rng = rng

    @property
    def are_streaming(self) -> bool:
        return any(strap.running for strap in self.straps)

    async def strike_all(
        self,
        plan: Sequence[StrapFault],
        *,
        make_due: Callable[[str], Awaitable[None]],
        count_stored: Callable[[str], int],
        kill_gateway: Callable[[], Awaitable[None]],
        wait_for: Callable[[str, Callable[[], object]], Awaitable[None]],
    ) -> None:
        """The kinds take turns. After each fault, the recording that was due must still arrive."""
        for number, fault in enumerate(plan):
            strap = self.straps[number % len(self.straps)]
            stored = count_stored(strap.serial)
            has_struck = self._arm(strap, fault)
            while not has_struck.is_set():
                await make_due(strap.serial)
                await asyncio.wait([waiting := asyncio.create_task(has_struck.wait())], timeout=30)
                waiting.cancel()

            if fault is StrapFault.KILLED_STREAMING:
                await kill_gateway()
            elif fault is StrapFault.FALLS_ASLEEP:
                await asyncio.sleep(1)
                strap.come_back()
            self.struck[fault] += 1
            await wait_for("a strap's recording", lambda s=strap, n=stored: count_stored(s.serial) > n)

    def _arm(self, strap: VirtualStrap, fault: StrapFault) -> asyncio.Event:
        has_struck, to_let_by = asyncio.Event(), self._rng.randrange(8, 30)

        def interfere(packet: bytes) -> Iterable[bytes]:
            nonlocal to_let_by
            to_let_by -= len(packet) > _FRAME_BYTES
            if to_let_by >= 0 or has_struck.is_set():
                return (packet,)

            has_struck.set()
            if fault is StrapFault.LINK_DROPS:
                strap.drop_link()
            elif fault is StrapFault.FALLS_ASLEEP:
                strap.stop_streams()
                strap.leave()
            return (packet, packet) if fault is StrapFault.FRAME_REPEATED else ()

        strap.interference = interfere
        return has_struck


def judge_strap(recording: Recording) -> tuple[bool, float]:
    """Whether its samples are wrong, and by how many seconds its time is off."""
    found = fit(recording)
    return found.error > _LARGEST_ERROR or len(recording.channels) != 4, abs(found.late_s)
