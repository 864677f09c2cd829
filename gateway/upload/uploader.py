"""Empties the spool into the API. A file is deleted for one reason only: a receipt with its id."""

import asyncio
import logging
from pathlib import Path
from uuid import UUID

from beatfold.wire import Replacement
from gateway.ble.deadlines import sleep_until_woken
from gateway.context import GatewayContext
from gateway.errors import describe
from gateway.health.state import sentence
from gateway.spool.replacements import list_replacements, ready
from gateway.upload.client import ApiClient, RefusedError, UnavailableError

logger = logging.getLogger(__name__)

# `resend` adds to the spool from another process, unannounced.
_IDLE_TICKS = 5

# More than the longest note has.
_REPLACEMENT_BYTES = 100_000


class Uploader:
    def __init__(self, context: GatewayContext, client: ApiClient) -> None:
        self._context = context
        self._client = client
        self._failures_in_a_row = 0
        self._replacements_at_s = 0.0
        self._failures: dict[UUID, int] = {}

    async def run(self) -> None:
        context = self._context
        while True:
            self._expect_progress(0.0)
            queue = await self._queue()
            await self._send_replacements()
            if not queue:
                context.health.clear("upload")
                await sleep_until_woken(_IDLE_TICKS * context.timeouts.tick_s, context.spooled)

            for recording_id in queue:
                if (wait_s := await self.send(recording_id)) is not None:
                    self._expect_progress(wait_s)
                    await asyncio.sleep(wait_s)
                    break

    async def send(self, recording_id: UUID) -> float | None:
        """One try. Gives the time to wait if it failed."""
        context = self._context
        self._expect_progress(0.0)
        try:
            await self._deliver(recording_id)
        except (UnavailableError, OSError) as error:
            context.health.report("upload", f"uploads fail, and are kept in the spool: {describe(error)}")
            context.health.counts.upload_failures += 1
            self._failures[recording_id] = self._failures.get(recording_id, 0) + 1
            self._failures_in_a_row += 1
            retry_after_s = error.retry_after_s if isinstance(error, UnavailableError) else 0.0
            return retry_after_s + context.timeouts.upload_retry.wait_s(self._failures_in_a_row)

        context.health.clear("upload")
        self._failures_in_a_row = 0
        return None

    async def _deliver(self, recording_id: UUID) -> None:
        spool = self._context.spool
        content = await asyncio.to_thread(spool.read, recording_id)
        self._expect_progress(self._client.limit_s(len(content)))
        try:
            receipt = await self._client.upload(recording_id, content)
        except RefusedError as refusal:
            reason = sentence(str(refusal))
            logger.warning("refused, and set aside: %s", reason, extra={"recording_id": recording_id})
            await asyncio.to_thread(spool.set_aside, recording_id, reason)
            return

        await asyncio.to_thread(spool.release, recording_id)
        self._context.health.counts.uploaded += 1
        logger.debug("uploaded: %s", receipt.status, extra={"recording_id": recording_id})

    async def _send_replacements(self) -> None:
        """A failure holds up no recording. Until it is mended, both versions of the file count."""
        context = self._context
        if context.clock.steady_s() < self._replacements_at_s:
            return
        try:
            for path, replacement in await asyncio.to_thread(self._ready_replacements):
                self._expect_progress(self._client.limit_s(_REPLACEMENT_BYTES))
                await self._client.replace(replacement)
                await asyncio.to_thread(path.unlink)
        except (UnavailableError, OSError) as error:
            problem = f"the earlier version of a watched file cannot be withdrawn yet: {describe(error)}"
            context.health.report("replacements", problem)
            self._replacements_at_s = context.clock.steady_s() + context.timeouts.upload_retry.longest_s
        else:
            context.health.clear("replacements")

    def _ready_replacements(self) -> list[tuple[Path, Replacement]]:
        # The notes are listed first, since a note is written only after its recordings.
        notes = list_replacements(self._context.folder)
        spool = self._context.spool
        return ready(notes, {each.id for each in (*spool.waiting(), *spool.refused())}) if notes else []

    async def _queue(self) -> list[UUID]:
        """Oldest first, but those that failed go last: one that always fails must not block the rest."""
        waiting = [spooled.id for spooled in await asyncio.to_thread(self._context.spool.waiting)]
        self._failures = {each: self._failures[each] for each in waiting if each in self._failures}
        return sorted(waiting, key=lambda each: self._failures.get(each, 0))

    def _expect_progress(self, wait_s: float) -> None:
        timeouts = self._context.timeouts
        self._context.health.expect_progress("uploader", wait_s + timeouts.request_s + 2 * timeouts.stall_s)
