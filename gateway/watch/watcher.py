"""The watched folder: finds files that another program has finished exporting, and has them imported.

The files are only ever read. An empty marker in the data folder says that one version of one was taken.
"""

import asyncio
import hashlib
import logging
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from beatfold.formats.finding import FileSet, find_recordings
from beatfold.installation import module_command
from gateway.context import GatewayContext
from gateway.errors import describe
from gateway.health.state import sentence
from gateway.settings import GatewaySettings
from gateway.spool.disk import write_durably
from gateway.watch.import_job import ImportEvent, Job

logger = logging.getLogger(__name__)

_LOOKS_PER_SETTLING = 3
_LONGEST_PAUSE_S = 10.0
# A day of text can take this long to parse on a Raspberry Pi, before its first window is ready.
_IMPORT_STALL_S = 1800.0
# A file may have failed for its permissions, or for a share that was down.
_RETRY_S = 3600.0


@dataclass(frozen=True)
class Export:
    """One version of one recording's files. Any change to them gives another `signature`."""

    files: FileSet
    animal: str | None
    signature: str


@dataclass
class _Waiting:
    due_at_s: float
    problem: str | None = None


class Watcher:
    def __init__(self, context: GatewayContext, folder: Path) -> None:
        self._context = context
        self._folder = folder
        self._waiting: dict[str, _Waiting] = {}

    async def run(self) -> None:
        settle_s = self._context.settings.watch_settle_s
        while True:
            await self.look()
            await asyncio.sleep(min(settle_s / _LOOKS_PER_SETTLING, _LONGEST_PAUSE_S))

    async def look(self) -> None:
        """Import what has stayed the same for long enough, by the box's clock and not the files' own."""
        context = self._context
        exports = await self._new_exports()
        now_s = context.clock.steady_s()
        self._waiting = {
            export.signature: self._waiting.get(export.signature)
            or _Waiting(now_s + context.settings.watch_settle_s)
            for export in exports
        }

        for export in exports:
            waiting = self._waiting[export.signature]
            if now_s >= waiting.due_at_s:
                await self._take(export, waiting)

        problems = [waiting.problem for waiting in self._waiting.values() if waiting.problem]
        if problems:
            more = f" (and {len(problems) - 1} more; see the log)" if len(problems) > 1 else ""
            context.health.report("files", f"a watched file was not taken{more}: {problems[0]}")
        else:
            context.health.clear("files")

    async def _new_exports(self) -> list[Export]:
        # A share that hangs is reported, and is no reason for the watchdog to stop the implants' collection.
        health = self._context.health
        listing = asyncio.create_task(asyncio.to_thread(self._list))
        try:
            done, _ = await asyncio.wait([listing], timeout=4 * self._context.timeouts.stall_s)
            if not done:
                health.report("watch", f"the watched folder {self._folder} does not answer")
            exports = await listing
        except OSError as error:
            health.report("watch", f"the watched folder cannot be read: {describe(error)}")
            return []
        health.clear("watch")
        return exports

    def _list(self) -> list[Export]:
        os.scandir(self._folder).close()  # the search below passes over a folder that it cannot open
        exports = []
        for files in find_recordings(self._folder):
            animal = animal_of(files.path.relative_to(self._folder), self._context.settings)
            versions = [(str(path.relative_to(self._folder)), _version(path)) for path in files.all_files()]
            signature = hashlib.sha256(ascii((animal, versions)).encode()).hexdigest()[:32]
            if not (self._context.folder.watched / signature).exists():
                exports.append(Export(files, animal, signature))
        return exports

    async def _take(self, export: Export, waiting: _Waiting) -> None:
        context = self._context
        last = await self._import(export)
        if last.kind == "done":
            waiting.problem = None
            logger.info("took %s", sentence(export.files.name))
            with suppress(OSError):  # without the marker it is taken again, and the API sees duplicates
                await asyncio.to_thread(write_durably, context.folder.watched / export.signature, b"")
        elif last.kind == "failed":
            waiting.problem = last.text
            logger.warning("%s", sentence(last.text))

        wait_s = context.settings.watch_settle_s if last.kind == "still open" else _RETRY_S
        waiting.due_at_s = context.clock.steady_s() + wait_s

    async def _import(self, export: Export) -> ImportEvent:
        context, name = self._context, export.files.name
        if export.animal is None:
            advice = "put it in a folder named for the animal, or set watch_animal or watch_animal_pattern"
            return ImportEvent("failed", f"{name}: its animal is not known; {advice}")

        job = Job(
            paths=[str(path) for path in export.files.paths],
            animal=export.animal,
            options=context.settings.read_options(),
            data_dir=str(context.folder.root),
            reserve_bytes=context.spool.reserve_bytes,
        )
        pipe = asyncio.subprocess.PIPE
        try:
            child = await asyncio.create_subprocess_exec(
                *module_command("gateway.watch.importing"),
                stdin=pipe,
                stdout=pipe,
                start_new_session=True,
            )
        except OSError as error:
            return ImportEvent("failed", f"{name}: its reader cannot start: {describe(error)}")

        try:
            assert child.stdin is not None and child.stdout is not None
            child.stdin.write(job.encode())
            child.stdin.close()
            return await self._follow(child.stdout, name)
        finally:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()

    async def _follow(self, lines: asyncio.StreamReader, name: str) -> ImportEvent:
        with suppress(TimeoutError, ValueError):
            while True:
                async with asyncio.timeout(_IMPORT_STALL_S):
                    event = ImportEvent.decode(await lines.readline())
                if event.kind == "spooled":
                    self._context.health.counts.imported += 1
                    self._context.spooled.set()
                elif event.kind == "note":
                    logger.info("%s", sentence(f"{name}: {event.text}"))
                elif event.kind != "waiting":
                    return event
        return ImportEvent("failed", f"{name}: its reader crashed or hung")


def animal_of(relative: Path, settings: GatewaySettings) -> str | None:
    """Never a guess: a recording filed under the wrong animal is worse than one that waits."""
    if settings.watch_animal is not None:
        return settings.watch_animal
    if settings.watch_animal_pattern is not None:
        found = settings.watch_animal_pattern.search(relative.as_posix())
        return (found[1] or None) if found else None
    return relative.parts[0] if len(relative.parts) > 1 else None


def _version(path: Path) -> tuple[int, int] | None:
    try:
        details = path.stat()
    except OSError:
        return None
    return details.st_size, details.st_mtime_ns
