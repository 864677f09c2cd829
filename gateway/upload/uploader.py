"""Empties the spool into the API. A file is deleted for one reason only: a receipt with its id."""

import asyncio
import logging
from uuid import UUID

from gateway.ble.deadlines import nap
from gateway.context import Station
from gateway.errors import describe
from gateway.health.state import sentence
from gateway.upload.client import Cloud, RefusedError, UnavailableError

logger = logging.getLogger(__name__)

# `resend` adds to the spool from another process, unannounced.
_IDLE_TICKS = 5


class Uploader:
    def __init__(self, station: Station, cloud: Cloud) -> None:
        self._station = station
        self._cloud = cloud
        self._failures_in_a_row = 0
        self._failures: dict[UUID, int] = {}

    async def run(self) -> None:
        station = self._station
        while True:
            self._promise(0.0)
            queue = await self._queue()
            if not queue:
                station.health.clear("upload")
                await nap(_IDLE_TICKS * station.pace.tick_s, station.spooled)

            for recording_id in queue:
                if (wait_s := await self.send(recording_id)) is not None:
                    self._promise(wait_s)
                    await asyncio.sleep(wait_s)
                    break

    async def send(self, recording_id: UUID) -> float | None:
        """One try. Gives the time to wait if it failed."""
        station = self._station
        self._promise(0.0)
        try:
            await self._deliver(recording_id)
        except (UnavailableError, OSError) as error:
            station.health.report("upload", f"uploads fail, and are kept in the spool: {describe(error)}")
            station.health.counts.upload_failures += 1
            self._failures[recording_id] = self._failures.get(recording_id, 0) + 1
            self._failures_in_a_row += 1
            asked_s = error.retry_after_s if isinstance(error, UnavailableError) else 0.0
            return asked_s + station.pace.upload_retry.wait_s(self._failures_in_a_row)

        station.health.clear("upload")
        self._failures_in_a_row = 0
        return None

    async def _deliver(self, recording_id: UUID) -> None:
        spool = self._station.spool
        content = await asyncio.to_thread(spool.read, recording_id)
        try:
            receipt = await self._cloud.upload(recording_id, content)
        except RefusedError as refusal:
            reason = sentence(str(refusal))
            logger.warning("refused, and set aside: %s", reason, extra={"recording_id": recording_id})
            await asyncio.to_thread(spool.set_aside, recording_id, reason)
            return

        await asyncio.to_thread(spool.release, recording_id)
        self._station.health.counts.uploaded += 1
        logger.debug("uploaded: %s", receipt.status, extra={"recording_id": recording_id})

    async def _queue(self) -> list[UUID]:
        """Oldest first, but those that failed go last: one that always fails must not block the rest."""
        waiting = [spooled.id for spooled in await asyncio.to_thread(self._station.spool.waiting)]
        self._failures = {each: self._failures[each] for each in waiting if each in self._failures}
        return sorted(waiting, key=lambda each: self._failures.get(each, 0))

    def _promise(self, wait_s: float) -> None:
        pace = self._station.pace
        self._station.health.promise("uploader", wait_s + pace.request_s + 2 * pace.stall_s)
