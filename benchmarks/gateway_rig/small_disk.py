"""A disk for the gateway that can be made full."""

import asyncio
import resource
import shutil
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

_SIZE = "96m"


@dataclass(frozen=True)
class SmallDisk:
    """A real file system of its own where the machine allows one. Elsewhere, a limit makes writes fail."""

    root: Path
    is_real: bool

    def fill(self, pid: int | None) -> None:
        if not self.is_real:
            _limit_file_size(pid, 0)
            return
        with suppress(OSError), (self.root / "ballast").open("ab", buffering=0) as ballast:
            while True:
                ballast.write(bytes(1 << 20))

    def empty(self, pid: int | None) -> None:
        if self.is_real:
            (self.root / "ballast").unlink(missing_ok=True)
        else:
            _limit_file_size(pid, resource.RLIM_INFINITY)


@asynccontextmanager
async def small_disk(folder: Path) -> AsyncIterator[SmallDisk]:
    """The mount lives in a private namespace, and so ends with this process however that ends."""
    folder.mkdir()
    if not shutil.which("unshare"):
        yield SmallDisk(folder, is_real=False)
        return

    script = f'mount -t tmpfs -o size={_SIZE} spool "$0" && echo mounted && exec cat'
    pipe = asyncio.subprocess.PIPE
    holder = await asyncio.create_subprocess_exec(
        *("unshare", "--map-root-user", "--mount", "sh", "-c", script, folder),
        stdin=pipe,
        stdout=pipe,
        stderr=pipe,
    )
    try:
        assert holder.stdout is not None
        is_real = bool(await holder.stdout.readline())
        yield SmallDisk(Path(f"/proc/{holder.pid}/root{folder}") if is_real else folder, is_real)
    finally:
        with suppress(ProcessLookupError):
            holder.kill()
        await holder.wait()


def _limit_file_size(pid: int | None, size: int) -> None:
    if pid is not None:
        with suppress(ProcessLookupError):
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
