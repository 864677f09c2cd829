"""One visit to one implant: see to its clock and schedule, then move its recordings to the spool."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from beatfold.recording import MAX_COUNTER, ImplantOrigin, Recording
from gateway import care, timeline
from gateway.clock import CERTAIN_WITHIN_S
from gateway.disk import write_durably
from gateway.download import Download
from gateway.errors import ImplantError
from gateway.link import TRIES, Link
from gateway.profile.commands import Acknowledge, List
from gateway.profile.fields import ProfileError
from gateway.profile.service import Info, Status
from gateway.profile.stored import MAX_STORED_BYTES, StoredRecording
from gateway.profile.stream import Entry, Result, TimeReport, decode_entries
from gateway.roster import Implant, file_stem
from gateway.station import Station
from gateway.timeline import Anchor

logger = logging.getLogger(__name__)

# Six weeks of hourly recordings. Any more are listed once these have gone.
_MAX_LISTED = 1024


class _UnreadableError(Exception):
    """A recording that asking again will not mend. It stays on the implant, and blocks nothing."""

    def __init__(self, reason: str, content: bytes = b"") -> None:
        super().__init__(reason)
        self.content = content


@dataclass
class Visit:
    station: Station
    implant: Implant
    link: Link
    on_progress: Callable[[], None]
    turn_is_over: Callable[[], bool]
    # Whether it left the gateway with more than it had: a recording, or a part to resume from.
    fruitful: bool = False

    async def run(self) -> None:
        """Raises whatever ended it early. Nothing is lost by that, and the next visit resumes."""
        info = await self.link.info()
        if info.serial != self.implant.serial:
            raise ImplantError(f"the implant that advertises as {self.implant.serial} is {info.serial}")

        self._note(info, await self.link.status())
        await self.link.subscribe()
        self.on_progress()
        try:
            present, report = await self._take_fix()
            neglect = await self._care(present, report)
            if self.station.collecting():
                await self._collect(info, present)
        finally:
            await self._save_memory()

        if neglect:
            raise neglect

    def _note(self, info: Info, status: Status) -> None:
        memory = self.implant.memory
        if memory.epoch != info.epoch:
            # An erased implant may count its boots and recordings from the start again.
            memory.anchors = []
            self.implant.unreadable = {}
        if memory.boot not in (None, status.boot):
            logger.warning("%s has restarted", self.implant.serial)
            self.station.health.counts.implant_restarts += 1
        if memory.missed is not None and status.missed > memory.missed:
            logger.warning("%s missed %d recordings", self.implant.serial, status.missed - memory.missed)

        memory.epoch, memory.boot = info.epoch, status.boot
        memory.missed, memory.pending = status.missed, status.pending
        memory.battery_percent = status.battery_percent if status.battery_percent <= 100 else None
        now = self.station.clock.now()
        if now.source != "unknown":
            memory.last_contact_at = timeline.to_datetime(now.unix_s)

    async def _take_fix(self) -> tuple[Anchor, TimeReport]:
        present, report = await care.take_fix(self.link, self.station.clock)
        if math.isfinite(present.error_s):
            self.implant.memory.anchors = timeline.with_anchor(self.implant.memory.anchors, present)
            await self._save_memory()
        self.on_progress()
        return present, report

    async def _care(self, present: Anchor, report: TimeReport) -> ImplantError | None:
        """An implant that will not be set is still read, so its failure is returned and not raised."""
        self.implant.clock_is_set = False
        neglect = None
        if present.error_s < CERTAIN_WITHIN_S:
            try:
                await care.restore_time(self.link, present, report)
                self.implant.clock_is_set = True
            except ImplantError as error:
                neglect = error
        self.on_progress()

        try:
            await care.restore_schedule(self.link, self.implant.memory)
        except ImplantError as error:
            neglect = error
        self.on_progress()
        return neglect

    async def _collect(self, info: Info, present: Anchor) -> None:
        listed = await self._list()
        memory = self.implant.memory
        numbers = {entry.number for entry in listed}
        self.implant.unreadable = {n: why for n, why in self.implant.unreadable.items() if n in numbers}

        for entry in listed:
            if entry.number in self.implant.unreadable:
                continue
            if (self.fruitful and self.turn_is_over()) or not await asyncio.to_thread(
                self.station.check_disk
            ):
                return

            try:
                stored = await self._fetch(entry, info)
            except _UnreadableError as error:
                await self._leave(entry, info, error)
                continue
            if stored is None:
                return

            placed = timeline.place(
                stored, anchors=memory.anchors, drift_ppm=info.drift_ppm, present=present, listed=listed
            )
            await self._hand_over(entry, stored, placed)

        if len(listed) < _MAX_LISTED and not self.implant.unreadable:
            # All that is still to come was recorded about now, or later.
            memory.anchors = memory.anchors[-1:]

    async def _list(self) -> list[Entry]:
        listed: list[Entry] = []
        first = 0
        while len(listed) < _MAX_LISTED + len(self.implant.unreadable) and first <= MAX_COUNTER:
            page = decode_entries(await self.link.ask(List(first)))
            if not page:
                break
            if page[0].number < first or page != sorted(page, key=lambda entry: entry.number):
                raise ProfileError("the implant's list is not in rising order")

            listed += page
            first = page[-1].number + 1
            self.on_progress()
        return listed

    async def _fetch(self, entry: Entry, info: Info) -> StoredRecording | None:
        """The recording with its checksum verified, or None when the turn ended first."""
        if entry.size > MAX_STORED_BYTES:
            raise _UnreadableError(f"it has {entry.size} bytes, and the limit is {MAX_STORED_BYTES}")

        # Packets have their own checksums. So what fails twice, once from the very start, is stored wrong.
        for _ in range(2):
            download = Download(entry)
            if not await self._fill(download):
                return None
            if download.intact:
                return _decode(download, info)
        raise _UnreadableError("its checksum does not match", bytes(download.content))

    async def _fill(self, download: Download) -> bool:
        partial = self.station.folder.partial / file_stem(self.implant.serial)
        await asyncio.to_thread(download.resume, partial)

        fruitless = 0
        missing_at_first = download.missing_bytes
        try:
            while missing_bytes := download.missing_bytes:
                result = await self.link.read_window(download.next_read(), download.take)
                if result not in (Result.OK, Result.BUSY, None):
                    raise _UnreadableError(f"the implant answers Read with {result.name}")

                if download.missing_bytes < missing_bytes:
                    fruitless = 0
                    self.on_progress()
                elif (fruitless := fruitless + 1) == TRIES:
                    raise ImplantError(f"the implant sent nothing of recording {download.entry.number}")

                if download.missing_bytes and self.turn_is_over():
                    return False
            return True
        finally:
            if 0 < download.missing_bytes < download.entry.size:
                self.fruitful |= download.missing_bytes < missing_at_first
                await asyncio.to_thread(download.suspend, partial)

    async def _hand_over(self, entry: Entry, stored: StoredRecording, placed: timeline.Placed) -> None:
        recording = Recording(
            stored.channels,
            recorded_at=placed.at,
            time_uncertain=placed.uncertain,
            origin=ImplantOrigin(self.implant.serial, stored.epoch, stored.number),
            simulated=stored.simulated,
        )
        await self.station.store(recording)

        # Only now is it on disk. NOT_FOUND answers a repeat, after the first reply was lost.
        await self.link.ask(Acknowledge(entry.number, entry.checksum), also_fine=Result.NOT_FOUND)
        self.fruitful = True
        self.station.health.counts.collected += 1
        self.station.health.counts.uncertain_times += placed.uncertain
        self.implant.memory.pending = max(0, (self.implant.memory.pending or 0) - 1)
        self.on_progress()

    async def _leave(self, entry: Entry, info: Info, error: _UnreadableError) -> None:
        problem = f"recording {entry.number} stays on the implant: {error}"
        logger.warning("%s: %s", self.implant.serial, problem)
        self.implant.unreadable[entry.number] = problem
        if error.content:
            name = f"{file_stem(self.implant.serial)}-{info.epoch}-{entry.number}.bin"
            with suppress(OSError):
                await asyncio.to_thread(write_durably, self.station.folder.damaged / name, error.content)

    async def _save_memory(self) -> None:
        # A full disk must not keep an implant from getting its schedule back.
        with suppress(OSError):
            await asyncio.to_thread(self.station.roster.save, self.implant)


def _decode(download: Download, info: Info) -> StoredRecording:
    try:
        stored = StoredRecording.decode(download.content)
    except ProfileError as error:
        raise _UnreadableError(str(error), bytes(download.content)) from error

    if (stored.epoch, stored.number) != (info.epoch, download.entry.number):
        reason = f"its header calls it number {stored.number} of epoch {stored.epoch}"
        raise _UnreadableError(reason, bytes(download.content))
    return stored
