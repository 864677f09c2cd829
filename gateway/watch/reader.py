"""The daemon's end of a process that reads watched files. It is reused, since starting it is costly."""

import asyncio
import logging
from contextlib import suppress

from beatfold.installation import module_command
from gateway.context import GatewayContext
from gateway.errors import describe
from gateway.health.state import sentence
from gateway.watch.import_job import ImportEvent, ImportJob

logger = logging.getLogger(__name__)

# A day of text can take this long to parse on a Raspberry Pi, before its first window is ready.
_STALL_S = 1800.0

# After this many bytes of files it is started afresh, which gives back the memory that a long file took.
_BYTES_TO_RESTART = 200 << 20


class ReaderProcess:
    def __init__(self, context: GatewayContext) -> None:
        self._context = context
        self._child: asyncio.subprocess.Process | None = None
        self._read_bytes = 0

    async def read(self, job: ImportJob, name: str) -> ImportEvent:
        """The event that ended the job."""
        try:
            child = await self._started()
        except OSError as error:
            return ImportEvent("failed", f"{name}: its reader cannot start: {describe(error)}")

        assert child.stdin is not None and child.stdout is not None
        child.stdin.write(job.encode())
        last = await self._follow(child.stdout, name)

        self._read_bytes += sum(version[0] for version in job.versions.values() if version)
        if last is None or self._read_bytes > _BYTES_TO_RESTART:
            await self.stop()
        return last or ImportEvent("failed", f"{name}: its reader crashed or hung")

    async def stop(self) -> None:
        child, self._child, self._read_bytes = self._child, None, 0
        if child is not None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.communicate()

    async def _started(self) -> asyncio.subprocess.Process:
        if self._child is None or self._child.returncode is not None:
            pipe = asyncio.subprocess.PIPE
            self._child = await asyncio.create_subprocess_exec(
                *module_command("gateway.watch.importing"), stdin=pipe, stdout=pipe, start_new_session=True
            )
        return self._child

    async def _follow(self, lines: asyncio.StreamReader, name: str) -> ImportEvent | None:
        with suppress(TimeoutError, ValueError):
            while True:
                async with asyncio.timeout(_STALL_S):
                    event = ImportEvent.decode(await lines.readline())
                if event.kind == "spooled":
                    self._context.health.counts.imported += 1
                    self._context.spooled.set()
                elif event.kind == "note":
                    logger.info("%s", sentence(f"{name}: {event.text}"))
                elif event.kind != "waiting":
                    return event
        return None
