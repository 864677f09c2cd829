"""Reads watched files into the spool, one after another, as a process of its own.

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
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from beatfold.errors import BeatfoldError
from beatfold.formats.finding import FileSet
from beatfold.formats.uploads import Upload, prepare_upload
from gateway.errors import describe
from gateway.health.state import sentence
from gateway.settings import SETTING_OF_FLAG
from gateway.spool.files import Spool
from gateway.spool.folder import DataFolder
from gateway.spool.replacements import put_replacement
from gateway.watch.import_job import ImportEvent, ImportJob
from gateway.watch.listing import version_of
from gateway.watch.versions import TakenVersion, load_versions, save_version, tails_of

_WAIT_FOR_ROOM_S = 5.0

# A backlog fills the spool no further than this, so that a fresh recording never waits long for its upload.
_BACKLOG_IN_SPOOL = 32
_WAIT_FOR_UPLOADS_S = 0.2


def carry_out(job: ImportJob) -> Iterator[ImportEvent]:
    files = FileSet(job.paths[0], tuple(map(Path, job.paths)))
    try:
        if _is_unfinished(job):
            yield ImportEvent("unfinished")
            return
        upload = prepare_upload(files, job.animal, options=job.options)
        yield from _spool(job, upload)
    except (BeatfoldError, OSError) as error:
        cause = _in_our_terms(describe(error))
        named = cause if cause.startswith(files.name) else f"{files.name}: {cause}"
        yield ImportEvent("unfinished") if _is_unfinished(job) else ImportEvent("failed", named)


def _spool(job: ImportJob, upload: Upload) -> Iterator[ImportEvent]:
    folder, root = DataFolder(Path(job.data_dir)), Path(job.root)
    spool = Spool(folder, job.reserve_bytes)
    own_time = upload.source.outline.recorded_at
    earlier = [
        version
        for version in load_versions(folder, job.animal, job.versions)
        if version.is_continued_by(root, job.versions, own_time)
    ]
    if earlier and own_time is None:
        # Its start is a guess from its modification time, which must not move each time that it grows.
        upload = replace(upload, recorded_at=earlier[0].recorded_at)

    taken = TakenVersion(
        tails=tails_of(root, job.versions), recorded_at=upload.recorded_at, has_own_time=own_time is not None
    )
    if _is_unfinished(job):  # opening a long file takes time
        yield ImportEvent("unfinished")
        return

    yield from (ImportEvent("note", _in_our_terms(note)) for note in upload.notes)
    old_ids = {each for version in earlier for each in version.ids}
    try:
        for recording in upload.recordings():
            yield from _wait_for_room(spool, job)
            spool.put(recording)
            taken.ids.append(recording.id)
            yield ImportEvent("spooled")
    except (BeatfoldError, OSError):
        # What has been spooled is to be replaced too, once the file can be read to its end.
        with suppress(OSError):
            save_version(folder, job.animal, taken.model_copy(update={"ids": sorted({*old_ids, *taken.ids})}))
        raise

    if replaced := old_ids.difference(taken.ids):
        put_replacement(folder, job.animal, replaced, set(taken.ids) - old_ids)
    save_version(folder, job.animal, taken)
    yield ImportEvent("done")


def _wait_for_room(spool: Spool, job: ImportJob) -> Iterator[ImportEvent]:
    while True:
        if not spool.has_room():
            time.sleep(_WAIT_FOR_ROOM_S)
        elif job.is_backlog and spool.holds_at_least(_BACKLOG_IN_SPOOL):
            time.sleep(_WAIT_FOR_UPLOADS_S)
        else:
            return
        yield ImportEvent("waiting")


def _is_unfinished(job: ImportJob) -> bool:
    """In a backlog, much time may have passed since the daemon saw these versions."""
    paths = {Path(job.root, name): version for name, version in job.versions.items()}
    return any(version_of(path) != version or is_open_for_writing(path) for path, version in paths.items())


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
        for line in sys.stdin.buffer:
            for event in carry_out(ImportJob.decode(line)):
                to_daemon.write(event.encode())


if __name__ == "__main__":
    main()
