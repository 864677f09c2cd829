"""The watched folder: finds files that another program has finished exporting, and has them imported.

The files are only ever read. An empty marker in the data folder says that one version of one was taken.
New files and a backlog each have a reader of their own, so that neither waits for the other.
"""

import asyncio
import logging
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.ble.deadlines import cancel_and_wait, sleep_until_woken
from gateway.context import GatewayContext
from gateway.errors import describe
from gateway.health.state import sentence
from gateway.spool.disk import write_durably
from gateway.watch.import_job import ImportEvent, ImportJob
from gateway.watch.listing import Export, Listing, list_exports
from gateway.watch.reader import ReaderProcess

logger = logging.getLogger(__name__)

_LOOKS_PER_SETTLING = 3
_LONGEST_PAUSE_S = 10.0
# A file may have failed for its permissions, or for a share that was down.
_RETRY_S = 3600.0
# Of the files that appear at one look, this many of the newest count as new, and the rest as a backlog.
_NEW_AT_ONCE = 10
# A reader with nothing to do for this long gives back its memory.
_IDLE_S = 300.0


@dataclass
class _Waiting:
    export: Export
    signature: str
    is_backlog: bool
    # Later looks first, and within a look the file that was modified last.
    rank: tuple[float, int]
    due_at_s: float
    has_settled: bool = False
    problem: str | None = None


class Watcher:
    def __init__(self, context: GatewayContext, folder: Path) -> None:
        self._context = context
        self._folder = folder
        self._waiting: dict[str, _Waiting] = {}
        self._being_read: set[Path] = set()
        self._taken_during_look: set[str] = set()
        self._readers = {is_backlog: ReaderProcess(context) for is_backlog in (False, True)}
        self._looked = {is_backlog: asyncio.Event() for is_backlog in (False, True)}

    async def run(self) -> None:
        """Raises if any of its loops does."""
        loops = [
            self._keep_looking(),
            self._keep_taking(is_backlog=False),
            self._keep_taking(is_backlog=True),
        ]
        tasks = [asyncio.create_task(loop) for loop in loops]
        try:
            await asyncio.gather(*tasks)
        finally:
            await cancel_and_wait(*tasks)
            await self.close()

    async def close(self) -> None:
        for reader in self._readers.values():
            await reader.stop()

    async def look(self) -> None:
        """Note what has stayed the same for long enough, by the box's clock and not the files' own."""
        self._taken_during_look = set()
        exports = {export.signature: export for export in await self._untaken_exports()}
        now_s = self._context.clock.steady_s()

        self._waiting = {signature: each for signature, each in self._waiting.items() if signature in exports}
        newcomers = exports.keys() - self._waiting.keys() - self._taken_during_look
        for place, signature in enumerate(sorted(newcomers, key=lambda each: -exports[each].modified_ns)):
            export, due_at_s = exports[signature], now_s + self._context.settings.watch_settle_s
            rank = (now_s, export.modified_ns)
            self._waiting[signature] = _Waiting(export, signature, place >= _NEW_AT_ONCE, rank, due_at_s)

        for waiting in self._waiting.values():
            waiting.has_settled = now_s >= waiting.due_at_s
        self._report()

    async def take_next(self, *, is_backlog: bool) -> bool:
        """Import the newest settled file of the backlog, or of the others. False if there is none."""
        ready = [
            each
            for each in self._waiting.values()
            if each.has_settled and each.is_backlog == is_backlog
            if self._being_read.isdisjoint(each.export.files.paths)
        ]
        if not ready:
            return False

        waiting = max(ready, key=lambda each: each.rank)
        paths = set(waiting.export.files.paths)
        self._being_read |= paths
        try:
            await self._take(waiting)
        finally:
            self._being_read -= paths
        self._report()
        return True

    async def _keep_looking(self) -> None:
        while True:
            await self.look()
            for looked in self._looked.values():
                looked.set()
            await asyncio.sleep(
                min(self._context.settings.watch_settle_s / _LOOKS_PER_SETTLING, _LONGEST_PAUSE_S)
            )

    async def _keep_taking(self, *, is_backlog: bool) -> None:
        now_s = self._context.clock.steady_s
        busy_at_s = now_s()
        while True:
            await sleep_until_woken(_IDLE_S, self._looked[is_backlog])
            while await self.take_next(is_backlog=is_backlog):
                busy_at_s = now_s()
            if now_s() - busy_at_s > _IDLE_S:
                await self._readers[is_backlog].stop()

    async def _untaken_exports(self) -> list[Export]:
        # A share that hangs is reported, and is no reason for the watchdog to stop the implants' collection.
        health = self._context.health
        task = asyncio.create_task(asyncio.to_thread(self._list))
        try:
            done, _ = await asyncio.wait([task], timeout=4 * self._context.timeouts.stall_s)
            if not done:
                health.report("watch", f"the watched folder {self._folder} does not answer")
            listing = await task
        except OSError as error:
            health.report("watch", f"the watched folder cannot be read: {describe(error)}")
            return []

        self._report_first("watch", "part of the watched folder is passed over", listing.problems)
        return listing.exports

    def _list(self) -> Listing:
        listing = list_exports(self._folder, self._context.settings)
        markers = self._context.folder.watched
        return Listing(
            [each for each in listing.exports if not (markers / each.signature).exists()], listing.problems
        )

    async def _take(self, waiting: _Waiting) -> None:
        context = self._context
        last = await self._import(waiting)
        waiting.problem = last.text if last.kind == "failed" else None
        waiting.has_settled = False
        wait_s = context.settings.watch_settle_s if last.kind == "unfinished" else _RETRY_S
        waiting.due_at_s = context.clock.steady_s() + wait_s

        if last.kind == "failed":
            logger.warning("%s", sentence(last.text))
        elif last.kind == "done":
            logger.info("took %s", sentence(waiting.export.files.name))
            with suppress(OSError):  # without the marker it is taken again later, and the API sees duplicates
                await asyncio.to_thread(write_durably, context.folder.watched / waiting.signature, b"")
                self._waiting.pop(waiting.signature, None)
                self._taken_during_look.add(waiting.signature)

    async def _import(self, waiting: _Waiting) -> ImportEvent:
        context, export = self._context, waiting.export
        if export.animal is None:
            advice = "put it in a folder named for the animal, or set watch_animal or watch_animal_pattern"
            return ImportEvent("failed", f"{export.files.name}: its animal is not known; {advice}")

        job = ImportJob(
            root=str(self._folder),
            paths=[str(path) for path in export.files.paths],
            versions=export.versions,
            animal=export.animal,
            is_backlog=waiting.is_backlog,
            options=context.settings.read_options(),
            data_dir=str(context.folder.root),
            reserve_bytes=context.spool.reserve_bytes,
        )
        return await self._readers[waiting.is_backlog].read(job, export.files.name)

    def _report(self) -> None:
        problems = sorted(waiting.problem for waiting in self._waiting.values() if waiting.problem)
        self._context.health.waiting_files = len(self._waiting) - len(problems)
        self._report_first("files", "a watched file was not taken", problems)

    def _report_first(self, topic: str, heading: str, problems: list[str]) -> None:
        if problems:
            more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
            self._context.health.report(topic, f"{heading}{more}: {problems[0]}")
        else:
            self._context.health.clear(topic)
