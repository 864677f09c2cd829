"""The daemon: its parts, started together and stopped together."""

import asyncio
import logging
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from typing import Any, Self

from gateway.ble.deadlines import end
from gateway.ble.radio import Radio
from gateway.clock import Clock
from gateway.collection.collector import Collector
from gateway.context import Station
from gateway.errors import describe
from gateway.health import metrics, status
from gateway.settings import GatewaySettings
from gateway.timeouts import Pace
from gateway.upload.client import Cloud, is_loopback
from gateway.upload.heartbeat import keep_in_touch
from gateway.upload.uploader import Uploader
from gateway.watch.watcher import Watcher

logger = logging.getLogger(__name__)


class Daemon:
    def __init__(
        self,
        settings: GatewaySettings,
        radio: Radio,
        *,
        pace: Pace | None = None,
        clock: Clock | None = None,
    ) -> None:
        clock = clock or Clock(trust_system=settings.trust_system_clock)
        self.station = Station(settings, pace or Pace(), clock)
        self._radio = radio
        self._parts: list[asyncio.Task[None]] = []

    def status(self) -> status.GatewayStatus:
        """Safe from any thread. Blocks on the disk."""
        station = self.station
        return status.snapshot(
            station.spool,
            station.roster,
            collecting=station.collecting(),
            problems=tuple(station.health.problems()),
            time_source=station.clock.now().source,
            counts=replace(station.health.counts),
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        """Run for as long as this is held. Stopping at any moment is safe: so is a power cut."""
        station, settings = self.station, self.station.settings
        async with AsyncExitStack() as stack:
            cloud = Cloud(settings, station.pace.request_s)
            stack.push_async_callback(cloud.close)
            url, _ = settings.api_access()
            if url.startswith("http:") and not is_loopback(url):
                logger.warning("%s is not HTTPS: the token and the recordings travel in the clear", url)

            with station.folder.explaining_errors():
                station.folder.prepare()
                stack.enter_context(station.folder.lock())
                self._look_around()
            try:
                await stack.enter_async_context(status.answering(station.folder, self.status))
            except OSError as error:
                # Even on a disk that has turned read-only, it can restore schedules and call for help.
                station.health.report("status", f"the status socket cannot be made: {describe(error)}")
            if settings.metrics_port is not None:
                stack.enter_context(
                    metrics.serving(settings.metrics_host, settings.metrics_port, self.status)
                )

            self._parts = [asyncio.create_task(part) for part in self._work(cloud)]
            stack.push_async_callback(end, *self._parts)
            logger.info("running with %d enrolled implants, for %s", len(station.roster.by_short_id), url)
            yield self

    async def failure(self) -> None:
        """Waits for ever, unless a part ends. That is raised, so that the service manager starts afresh."""
        done, _ = await asyncio.wait(self._parts, return_when=asyncio.FIRST_COMPLETED)
        with self.station.folder.explaining_errors():
            done.pop().result()

    def _work(self, cloud: Cloud) -> list[Coroutine[Any, Any, None]]:
        collector = Collector(self.station, self._radio)
        work = [
            keep_in_touch(self.station, cloud, lambda: self.status().heartbeat()),
            Uploader(self.station, cloud).run(),
            collector.scan.run(),
            collector.run(),
            collector.look_after_the_absent(),
            self._keep_looking_around(),
        ]
        if (watched := self.station.settings.watch) is not None:
            work.append(Watcher(self.station, watched).run())
        return work

    async def _keep_looking_around(self) -> None:
        pace = self.station.pace
        while True:
            self.station.health.promise("disk", 2 * pace.stall_s + pace.tick_s)
            await asyncio.sleep(pace.tick_s)
            await asyncio.to_thread(self._look_around)
            self.station.check_clock()

    def _look_around(self) -> None:
        self.station.roster.refresh()
        self.station.check_disk()
