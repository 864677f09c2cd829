"""The embedded server's files, and the locks that say who is alive."""

import fcntl
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

SUPERUSER = "beatfold"
PORT = 5432  # only names the socket; no TCP port is opened
SOCKET_NAME = f".s.PGSQL.{PORT}"


@dataclass(frozen=True)
class Folder:
    """A folder that only its owner can enter. That is all that guards the socket."""

    path: Path

    @property
    def cluster(self) -> Path:
        """Postgres's own data, and its socket."""
        return self.path / "cluster"

    @property
    def log(self) -> Path:
        return self.path / "server.log"

    def users_lock(self) -> BinaryIO:
        """Shared by the server's users. The keeper gets it when there are none."""
        return (self.path / "users.lock").open("ab")

    def keeper_lock(self) -> BinaryIO:
        """Held while a keeper lives."""
        return (self.path / "keeper.lock").open("ab")

    def server_lock(self) -> BinaryIO:
        """Inherited by every Postgres process, so held while any of them lives."""
        return (self.path / "server.lock").open("ab")


def try_lock(file: BinaryIO, mode: int = fcntl.LOCK_EX) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
