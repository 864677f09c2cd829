"""Reads one watched file into the spool, as a process of its own.

The readers' libraries and a long file's samples never enter the daemon, and a file that crashes its
reader takes only this process with it.
"""

import fcntl
import os
import re
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from beatfold.errors import BeatfoldError
from beatfold.formats.finding import FileSet
from beatfold.formats.uploads import prepare_upload
from gateway.errors import describe
from gateway.health.state import sentence
from gateway.settings import SETTING_OF_FLAG
from gateway.spool.files import Spool
from gateway.spool.folder import DataFolder
from gateway.watch.import_job import ImportEvent, Job

_WAIT_FOR_ROOM_S = 5.0


def carry_out(job: Job) -> Iterator[ImportEvent]:
    files = FileSet(job.paths[0], tuple(map(Path, job.paths)))
    spool = Spool(DataFolder(Path(job.data_dir)), job.reserve_bytes)
    if any(is_open_for_writing(path) for path in files.all_files()):
        yield ImportEvent("still open")
        return

    try:
        upload = prepare_upload(files, job.animal, options=job.options)
        yield from (ImportEvent("note", _in_our_terms(note)) for note in upload.notes)
        for recording in upload.recordings():
            while not spool.has_room():
                yield ImportEvent("waiting")
                time.sleep(_WAIT_FOR_ROOM_S)
            spool.put(recording)
            yield ImportEvent("spooled")
    except (BeatfoldError, OSError) as error:
        cause = _in_our_terms(describe(error))
        yield ImportEvent("failed", cause if cause.startswith(files.name) else f"{files.name}: {cause}")
    else:
        yield ImportEvent("done")


def is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. It tells only the file's owner, or one with CAP_LEASE."""
    if sys.platform != "linux":
        return False
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return False

    try:
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        # Network file systems refuse leases in the same way for reasons of their own.
        return isinstance(error, BlockingIOError) and _is_on_a_local_disk(descriptor)
    finally:
        os.close(descriptor)
    return False


def _is_on_a_local_disk(descriptor: int) -> bool:
    device = os.fstat(descriptor).st_dev
    mounts = Path("/proc/self/mountinfo").read_text(errors="replace")
    found = re.search(rf"^\d+ \d+ {os.major(device)}:{os.minor(device)} .* - (\S+)", mounts, re.MULTILINE)
    return found is None or not found[1].startswith(("nfs", "cifs", "smb"))


def _in_our_terms(message: str) -> str:
    """The readers name the flags of `beatfold upload`. Here, settings do their work."""
    message = re.sub(r"; --recorded-at[^;]*", "", message)
    return sentence(re.sub(r"--[a-z-]+", lambda flag: SETTING_OF_FLAG.get(flag[0], flag[0]), message))


def main() -> None:
    signal.signal(signal.SIGIO, signal.SIG_IGN)  # sent if a writer opens the file during the lease
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # ends this process when the daemon is gone
    os.nice(10)

    # Whatever a library prints must not be taken for an event.
    with os.fdopen(os.dup(1), "wb", buffering=0) as to_daemon:
        os.dup2(2, 1)
        for event in carry_out(Job.decode(sys.stdin.buffer.read())):
            to_daemon.write(event.encode())


if __name__ == "__main__":
    main()
