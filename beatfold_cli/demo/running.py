"""Starts the parts, follows the recordings through them, and stops them again."""

import asyncio
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import UUID

from pydantic import SecretStr

from beatfold.errors import BeatfoldError
from beatfold.logs import configure_logs
from beatfold.settings import Settings, load
from beatfold.store.auth import tokens
from beatfold.store.auth.tokens import NewToken, Role
from beatfold.store.history import verdicts
from beatfold.terminal import printable
from beatfold_cli.demo.replay import Replay
from beatfold_cli.demo.results import show_results, where_to_look
from beatfold_cli.demo.scenario import Feed, Scenario
from beatfold_cli.demo.study import SimulatedStudy
from beatfold_cli.screen import Screen
from beatfold_cli.service import Service, running_service
from gateway.settings import GatewaySettings
from gateway.virtual.box import virtual_gateway

_POLL_S = 0.5
_HEARTBEAT_S = 5.0
_STALL_TIMEOUT_S = 120.0  # with nothing analysed, before what is left counts as missing

_OWN_SETTINGS = ("BEATFOLD_LOG_", "BEATFOLD_WORKER_")


def run(replay: Path | None, data_dir: Path | None, port: int | None, *, keep_running: bool) -> bool:
    """Whether every recording was analysed."""
    _keep_apart_from_real_deployments()
    configure_logs("warning")
    screen = Screen()
    scenario: Scenario = Replay(replay, screen.result) if replay else SimulatedStudy()
    screen.result(printable(scenario.description))

    with ExitStack() as stack:
        stack.callback(screen.hide_progress)
        folder = stack.enter_context(_new_folder(data_dir))
        settings = load(Settings, data_dir=folder, port=_usual_or_any_port() if port is None else port)
        service = stack.enter_context(running_service(settings))

        with service.engine.begin() as connection:
            scenario.set_up(connection)
            admin = tokens.create(connection, NewToken(role=Role.ADMIN, name="demo")).secret
            gateway = tokens.create(connection, NewToken(role=Role.GATEWAY, name="virtual-gateway")).secret
            links = where_to_look(connection, service.url, admin)
        screen.result(links)

        feed = Feed()
        threads = stack.enter_context(ThreadPoolExecutor(2))
        stack.callback(feed.stopping.set)
        box = GatewaySettings(
            url=service.url, token=SecretStr(gateway), data_dir=folder / "gateway", heartbeat_s=_HEARTBEAT_S
        )
        collecting = threads.submit(asyncio.run, _collect(box, scenario, feed.stopping))
        sending = threads.submit(scenario.send, feed, service.url, gateway)

        whole = _follow(service, scenario, feed, sending, collecting, screen)
        if keep_running:
            screen.result(f"{links}\nStill running. Ctrl-C stops it.")
            threads.submit(scenario.keep_recording, feed)
            collecting.result()
        elif data_dir:
            screen.result(printable(f"To look again: beatfold serve --data-dir {data_dir}"))
    return whole


async def _collect(settings: GatewaySettings, scenario: Scenario, stopping: threading.Event) -> None:
    async def serve() -> None:
        async with virtual_gateway(settings, scenario.implants) as daemon:
            await daemon.failure()

    serving = asyncio.create_task(serve())
    while not (stopping.is_set() or serving.done()):
        await asyncio.wait([serving], timeout=0.2)
    serving.cancel()
    with suppress(asyncio.CancelledError):
        await serving


def _follow(
    service: Service,
    scenario: Scenario,
    feed: Feed,
    sending: Future[None],
    collecting: Future[None],
    screen: Screen,
) -> bool:
    started_s = progressed_s = time.monotonic()
    show_progress = _progress(screen)
    analysed: set[UUID] = set()

    while time.monotonic() - progressed_s < _STALL_TIMEOUT_S:
        for part in (sending, collecting):
            if part.done():
                part.result()
        if sending.done() and len(analysed) == len(feed.ids):
            break

        time.sleep(_POLL_S)
        with service.engine.connect() as connection:
            if fresh := verdicts.analysed(connection, set(feed.ids) - analysed):
                analysed |= fresh
                progressed_s = time.monotonic()
        show_progress(len(analysed), scenario.expected)

    screen.hide_progress()
    with service.engine.connect() as connection:
        show_results(connection)

    # An id is a hash of the samples, and the API works it out again from what it receives.
    took_s = time.monotonic() - started_s
    screen.result(
        f"{len(analysed)} recordings arrived sample for sample and were analysed, in {took_s:.0f} s."
    )
    if missing := (len(feed.ids) if sending.done() else scenario.expected) - len(analysed):
        feed.failures.append(f"{missing} recordings are missing: no progress for {_STALL_TIMEOUT_S:g} s")
    for failure in feed.failures:
        screen.remark(f"beatfold: {failure}")
    return not feed.failures


def _progress(screen: Screen) -> Callable[[int, int], None]:
    """A bar on a terminal; in a log, a line at each tenth."""
    tenths_shown = 0

    def show(done: int, total: int) -> None:
        nonlocal tenths_shown
        screen.show_progress(f"Analysed {done} of {total}", done / total)
        if not sys.stderr.isatty() and 10 * done // total > tenths_shown:
            tenths_shown = 10 * done // total
            screen.remark(f"Analysed {done} of {total}")

    return show


def _keep_apart_from_real_deployments() -> None:
    """A shell that is set up for a lab's database or broker must not get simulated pigs in it."""
    for name in list(os.environ):
        if name.upper().startswith("BEATFOLD_") and not name.upper().startswith(_OWN_SETTINGS):
            del os.environ[name]


@contextmanager
def _new_folder(data_dir: Path | None) -> Iterator[Path]:
    if data_dir is None:
        with tempfile.TemporaryDirectory(prefix="beatfold-demo-") as temporary:
            yield Path(temporary, "data")
    elif data_dir.is_dir() and any(data_dir.iterdir()):
        raise BeatfoldError(
            f"{data_dir} is not empty; the demo needs a new folder, and `beatfold serve` opens an old one"
        )
    else:
        yield data_dir


def _usual_or_any_port() -> int:
    port: int = Settings.model_fields["port"].default
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return 0
    return port
