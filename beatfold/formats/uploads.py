"""From a lab's files to the recordings that are stored for an animal.

The `upload` command, the upload form and the gateway's watched folder all go this way, so one file gives
the same recordings, with the same ids, by any of them.
"""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from beatfold.errors import FormatError, LimitError, SettingsError
from beatfold.formats.container import UPLOAD_LIMITS
from beatfold.formats.finding import FileSet, find_recordings
from beatfold.formats.options import ReadOptions
from beatfold.formats.reading import open_recording
from beatfold.formats.source import Source, naming, place_in_time
from beatfold.recording import Channel, ChannelKind, FileOrigin, Recording

_MAX_FILE_NAME_BYTES = 255


@dataclass(frozen=True)
class Upload:
    """A file, ready to be stored for an animal. `notes` are for the user: one line each."""

    source: Source
    origin: FileOrigin
    recorded_at: datetime
    time_uncertain: bool
    left_out: ChannelKind | None
    notes: tuple[str, ...]

    def recordings(self) -> Iterator[Recording]:
        """The file whole, or its 30-s windows past a minute, less those that lie wholly in a gap."""
        spans = self.source.spans()
        for span in spans:
            window = self.source.window(span.start_s, span.end_s, without=self.left_out)
            if len(spans) == 1 or any(_has_samples(channel) for channel in window.channels):
                recorded_at = self.recorded_at + timedelta(seconds=span.start_s)
                yield replace(
                    window, origin=self.origin, recorded_at=recorded_at, time_uncertain=self.time_uncertain
                )


def prepare_upload(
    files: FileSet,
    animal: str,
    *,
    recorded_at: datetime | None = None,
    options: ReadOptions | None = None,
    modified_at: datetime | Literal["on disk", "now"] | None = "on disk",
) -> Upload:
    """Open a file for an animal. Its start is `recorded_at`, or else the file's own, or else `modified_at`.

    A copy that came over HTTP has lost its modification time. Give the original's, or "now" to use the
    present, or None to refuse a file that holds no time.
    """
    origin = FileOrigin(animal)
    options = options or ReadOptions()
    source = open_recording(files, options)
    notes = list(source.notes)

    with naming(files.name):
        if source.duration_s == 0:
            raise FormatError("it holds no samples")

        left_out = None if _excess(source, None) is None else ChannelKind.OTHER
        if left_out:
            if excess := _excess(source, left_out):
                raise LimitError(excess)
            notes.append("its channels of no known kind are left out, to fit the limits of an upload")

        if recorded_at is None:
            time, uncertain = source.outline.recorded_at, source.outline.time_uncertain
        else:
            time, uncertain = place_in_time(recorded_at, options.zone)
            if time is None:
                raise SettingsError(f"--recorded-at is in the year {recorded_at.year}, which cannot be right")

        if time is None and modified_at == "now":
            time, uncertain = datetime.now(UTC).replace(microsecond=0), True
            notes.append("it holds no time, so the present is used, marked uncertain; --recorded-at sets it")
        elif time is None:
            if modified_at is None:
                raise SettingsError("it holds no time; give its start (--recorded-at)")
            if isinstance(modified_at, str):
                modified_at = datetime.fromtimestamp(int(files.path.stat().st_mtime), UTC)
            time, uncertain = modified_at, True
            notes.append(
                "it holds no time, so its modification time is used, marked uncertain; --recorded-at sets it"
            )
        elif uncertain and options.zone:
            notes.append("its time is marked uncertain; --recorded-at with an offset settles it")
        elif uncertain:
            notes.append(
                "its time has no zone, so it is taken as UTC, marked uncertain; --timezone sets the zone"
            )

    return Upload(source, origin, time, uncertain, left_out, tuple(notes))


@contextmanager
def received_files(files: Iterable[tuple[str, BinaryIO]]) -> Iterator[list[FileSet]]:
    """The recordings in files that a browser sent, each as its name and content. They last for the block."""
    with tempfile.TemporaryDirectory(prefix="beatfold-") as folder:
        paths = []
        for given_name, content in files:
            name = re.split(r"[/\\]", given_name)[-1]
            if not name.strip(". ") or not name.isprintable() or len(name.encode()) > _MAX_FILE_NAME_BYTES:
                raise FormatError(f"{given_name[:80]!r} cannot be the name of a file")
            if (path := Path(folder, name)) in paths:
                raise FormatError(f"two files are named {name}")

            with path.open("wb") as file:
                shutil.copyfileobj(content, file)
            paths.append(path)

        parts = {
            part for found in find_recordings(folder) for part in found.all_files() if part not in found.paths
        }
        recordings = find_recordings(*(path for path in paths if path not in parts))
        yield [replace(found, name=found.path.name) for found in recordings]


def _excess(source: Source, left_out: ChannelKind | None) -> str | None:
    """Why a window would be refused as an upload."""
    channels = [channel for channel in source.outline.channels if channel.kind is not left_out]
    if not 0 < len(channels) <= UPLOAD_LIMITS.channels:
        return (
            f"it has {len(channels)} channels of a known kind, and an upload holds 1 to "
            f"{UPLOAD_LIMITS.channels}; --channel NAME=KIND changes a channel's kind"
        )

    longest_s = max(span.end_s - span.start_s for span in source.spans())
    size = round(sum(longest_s * channel.rate_hz * channel.samples.itemsize for channel in channels))
    if size > UPLOAD_LIMITS.sample_bytes:
        return f"{longest_s:g} s of it take {size} bytes; an upload's limit is {UPLOAD_LIMITS.sample_bytes}"
    return None


def _has_samples(channel: Channel) -> bool:
    return bool(np.isfinite(channel.values()).any())
