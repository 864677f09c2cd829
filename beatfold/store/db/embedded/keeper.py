"""The process that runs Postgres until its last user has gone. Its output is the server's log."""

import fcntl
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from beatfold.store.db.embedded.folder import PORT, SOCKET_NAME, SUPERUSER, Folder, try_lock
from beatfold.store.db.embedded.launcher import Launcher, open_launcher
from beatfold.store.db.errors import DatabaseError

_INITDB_OPTIONS = (f"--username={SUPERUSER}", "--auth-local=trust", "--auth-host=reject", "--encoding=UTF8")
_SERVER_SETTINGS = {
    "listen_addresses": "",
    "port": str(PORT),
    "unix_socket_directories": ".",  # the cluster's folder, however long its path
    "unix_socket_permissions": "0700",
    "max_connections": "300",  # a worker process for each core of a large machine
    "log_checkpoints": "off",
}
_FAST_SHUTDOWN = signal.SIGINT
_OLD_SERVER_TIMEOUT_S = 60.0


def keep(folder: Folder) -> int:
    with folder.server_lock() as server_lock, open_launcher(folder.cluster) as launcher:
        _await_old_server(folder, server_lock)
        if not folder.cluster.exists():
            _create_cluster(folder, launcher, server_lock)
        launcher.hand_over(folder.cluster)
        _remove_stale_files(folder.cluster)

        options = [f"--{name}={value}" for name, value in _SERVER_SETTINGS.items()]
        server = launcher.start("postgres", options, cluster=folder.cluster, inherit=[server_lock.fileno()])
        signal.signal(signal.SIGTERM, lambda *_: server.send_signal(_FAST_SHUTDOWN))
        threading.Thread(target=_stop_when_unused, args=(folder, server), daemon=True).start()
        return server.wait()


def _stop_when_unused(folder: Folder, server: subprocess.Popen[bytes]) -> None:
    # The lock is kept to the end, so a user who comes during the shutdown waits and then starts afresh.
    with folder.users_lock() as users:
        fcntl.flock(users, fcntl.LOCK_EX)
        server.send_signal(_FAST_SHUTDOWN)
        threading.Event().wait()


def _await_old_server(folder: Folder, server_lock: BinaryIO) -> None:
    """The processes of a killed server take a moment to notice, and may write until then."""
    deadline = time.monotonic() + _OLD_SERVER_TIMEOUT_S
    while not try_lock(server_lock):
        if time.monotonic() > deadline:
            raise DatabaseError(f"an earlier Postgres still runs in {folder.cluster}; stop it")
        time.sleep(0.05)


def _create_cluster(folder: Folder, launcher: Launcher, server_lock: BinaryIO) -> None:
    """Build it under another name, so that an interrupted first start leaves no half of a cluster."""
    unfinished = folder.cluster.with_suffix(".new")
    shutil.rmtree(unfinished, ignore_errors=True)
    unfinished.mkdir(mode=0o700)
    launcher.hand_over(unfinished)

    if launcher.start("initdb", _INITDB_OPTIONS, cluster=unfinished, inherit=[server_lock.fileno()]).wait():
        raise DatabaseError("initdb failed")
    unfinished.rename(folder.cluster)

    directory = os.open(folder.path, os.O_RDONLY)
    os.fsync(directory)
    os.close(directory)


def _remove_stale_files(cluster: Path) -> None:
    """After a crash or a reboot the old pid may be another program's, and Postgres would not start."""
    pid_file = cluster / "postmaster.pid"
    with suppress(OSError, ValueError):
        pid = int(pid_file.read_bytes().partition(b"\n")[0])
        process = Path(f"/proc/{pid}")
        if (process / "cwd").samefile(cluster) and (process / "comm").read_text() == "postgres\n":
            raise DatabaseError(f"process {pid}, which Beatfold did not start, runs Postgres in {cluster}")

    pid_file.unlink(missing_ok=True)
    (cluster / f"{SOCKET_NAME}.lock").unlink(missing_ok=True)


if __name__ == "__main__":
    try:
        sys.exit(keep(Folder(Path(sys.argv[1]))))
    except (DatabaseError, OSError) as error:
        sys.exit(f"FATAL: {error}")
