"""One process's use of the embedded server."""

import fcntl
import logging
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import psycopg
from sqlalchemy import URL

from beatfold.installation import module_command
from beatfold.store.db.embedded.folder import PORT, SOCKET_NAME, SUPERUSER, Folder, try_lock
from beatfold.store.db.errors import DatabaseError

logger = logging.getLogger(__name__)

_DATABASE = "postgres"
_MAX_SOCKET_PATH_BYTES = 103  # macOS's limit; Linux allows 107
_START_TIMEOUT_S = 300.0  # recovery after a power cut, on a slow disk
_STOP_TIMEOUT_S = 10.0
_POLL_S = 0.02
_WATCH_S = 1.0


@contextmanager
def embedded_server(data_dir: Path, *, create: bool = True) -> Iterator[URL]:
    """Start or join the server in `data_dir`, keep it running, and give its URL."""
    folder = Folder(data_dir.absolute() / "database")
    keeper = _Keeper(folder)

    with ExitStack() as stack:
        try:
            if not (create or folder.cluster.exists()):
                raise DatabaseError(f"there is no database in {data_dir}; check --data-dir")
            data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.path.mkdir(mode=0o700, exist_ok=True)
            users = stack.enter_context(folder.users_lock())
            fcntl.flock(users, fcntl.LOCK_SH)
            stack.callback(_leave, users, keeper)
            socket_dir = stack.enter_context(_short_path(folder))
            _await_server(keeper, socket_dir)
        except OSError as error:
            raise DatabaseError(f"cannot keep the database in {data_dir}: {error.strerror}") from error

        stack.enter_context(_watching(keeper))
        address = {"host": socket_dir, "port": str(PORT)}
        yield URL.create("postgresql+psycopg", username=SUPERUSER, database=_DATABASE, query=address)


class _Keeper:
    """The keeper process, whether this process started it or another did."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._child: subprocess.Popen[bytes] | None = None

    def is_running(self) -> bool:
        if self._child and self._child.poll() is None:
            return True
        with self.folder.keeper_lock() as lock:
            return not try_lock(lock, fcntl.LOCK_SH)

    def has_failed(self) -> bool:
        return self._child is not None and self._child.poll() is not None

    def start_if_absent(self) -> bool:
        with self.folder.keeper_lock() as lock:
            if not try_lock(lock):
                return False
            if self._child:
                self._child.wait()
            if self.folder.log.exists():
                self.folder.log.replace(self.folder.log.with_suffix(".previous.log"))

            # In a session of its own, so that Ctrl-C lets the users finish before the server stops.
            with self.folder.log.open("ab") as log:
                self._child = subprocess.Popen(
                    [*module_command(f"{__package__}.keeper"), self.folder.path],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=[lock.fileno()],
                    start_new_session=True,
                )
        return True


def _await_server(keeper: _Keeper, socket_dir: str) -> None:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while True:
        keeper.start_if_absent()
        with suppress(psycopg.OperationalError):
            psycopg.connect(host=socket_dir, port=PORT, user=SUPERUSER, dbname=_DATABASE).close()
            return

        time.sleep(_POLL_S)
        if keeper.has_failed() or time.monotonic() > deadline:
            log = keeper.folder.log
            raise DatabaseError(f"the embedded database did not start: {_first_error(log)} (see {log})")


def _first_error(log: Path) -> str:
    lines = log.read_text(errors="replace").strip().splitlines() or ["it gave no reason"]
    for line in lines:
        for severity in ("FATAL:", "PANIC:", "error:"):
            if severity in line:
                return line.partition(severity)[2].strip()
    return lines[-1]


@contextmanager
def _watching(keeper: _Keeper) -> Iterator[None]:
    """Start the server again whenever it has died."""
    leaving = threading.Event()

    def watch() -> None:
        while not leaving.wait(_WATCH_S):
            with suppress(OSError):
                if keeper.start_if_absent():
                    logger.warning("the embedded database had stopped, and is starting again")

    thread = threading.Thread(target=watch, name="embedded-database", daemon=True)
    thread.start()
    try:
        yield
    finally:
        leaving.set()
        thread.join()


def _leave(users: BinaryIO, keeper: _Keeper) -> None:
    """Let go. The last user waits for the server to stop, so that nothing is left when it exits."""
    fcntl.flock(users, fcntl.LOCK_UN)
    deadline = time.monotonic() + _STOP_TIMEOUT_S
    with suppress(FileNotFoundError):
        while keeper.is_running() and time.monotonic() < deadline:
            shared_by_others = not try_lock(users) and try_lock(users, fcntl.LOCK_SH)
            fcntl.flock(users, fcntl.LOCK_UN)
            if shared_by_others:
                return
            time.sleep(_POLL_S)


@contextmanager
def _short_path(folder: Folder) -> Iterator[str]:
    """A name for the socket's folder that libpq can use. The socket itself never moves."""
    direct = str(folder.cluster)
    fits = len(os.fsencode(folder.cluster / SOCKET_NAME)) <= _MAX_SOCKET_PATH_BYTES
    descriptors = Path(f"/proc/{os.getpid()}/fd")

    # Commas and colons separate hosts and ports.
    if fits and direct.isascii() and not {",", ":"} & set(direct):
        yield direct
    elif descriptors.is_dir():
        descriptor = os.open(folder.path, os.O_RDONLY)
        try:
            yield str(descriptors / str(descriptor) / folder.cluster.name)
        finally:
            os.close(descriptor)
    else:
        with tempfile.TemporaryDirectory(prefix="beatfold-", dir="/tmp") as private:
            link = Path(private) / "socket"
            link.symlink_to(folder.cluster)
            yield str(link)
