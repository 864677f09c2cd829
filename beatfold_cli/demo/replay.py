"""A folder's recordings, each played by an implant of its own, in an animal that is named after the file."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlalchemy import Connection

from beatfold.errors import BeatfoldError
from beatfold.formats.finding import SUFFIXES, FileSet, find_recordings
from beatfold.formats.reading import open_recording
from beatfold.formats.uploads import Upload, prepare_upload
from beatfold.recording import MAX_NAME_LENGTH, ChannelKind
from beatfold.store.registry import studies
from beatfold.store.registry.animals import NewAnimal
from beatfold.terminal import printable
from beatfold_cli.demo.scenario import STUDY, Feed, add_animal
from gateway.virtual.implant import VirtualImplant

_NOT_CARDIAC = {ChannelKind.PRESSURE, ChannelKind.STRAIN_REFERENCE, ChannelKind.OTHER}
_MOST_PENDING = 40  # a virtual implant keeps its recordings in memory


class Replay:
    def __init__(self, folder: Path, remark: Callable[[str], None]) -> None:
        if not folder.is_dir():
            raise BeatfoldError(f"{folder} is not a folder; --replay takes a folder of recordings")

        self._uploads: list[Upload] = []
        self._unreadable: list[str] = []
        passed_over: dict[str, list[str]] = {}
        for files in find_recordings(folder):
            try:
                kinds = {channel.kind for channel in open_recording(files).outline.channels}
                if kinds <= _NOT_CARDIAC:
                    why = "only pressure" if kinds == {ChannelKind.PRESSURE} else "no cardiac channel"
                    passed_over.setdefault(why, []).append(files.path.name)
                else:
                    self._uploads.append(self._prepare(files, folder))
            except BeatfoldError as error:
                self._unreadable.append(str(error))

        for why, names in passed_over.items():
            remark(f"Passing over {_count(len(names), 'record')} with {why}, such as {names[0]}.")
        if not self._uploads:
            hint = (
                self._unreadable[0] if self._unreadable else f"expected files ending in {', '.join(SUFFIXES)}"
            )
            raise BeatfoldError(f"{folder} holds no recording to replay: {hint}")

        self.description = f"Replaying {_count(len(self._uploads), 'file')} from {folder} over virtual BLE."
        self.implants: Sequence[VirtualImplant] = [
            VirtualImplant(f"REPLAY-{number:03}") for number in range(1, len(self._uploads) + 1)
        ]
        self.expected = sum(len(upload.source.spans()) for upload in self._uploads)

    def set_up(self, connection: Connection) -> None:
        studies.create(connection, studies.NewStudy(id=STUDY, title="Replayed recordings"))
        for upload, implant in zip(self._uploads, self.implants, strict=True):
            animal = NewAnimal(
                id=upload.origin.animal, study=STUDY, simulated=upload.source.outline.simulated
            )
            add_animal(connection, animal, implant, upload.recorded_at - timedelta(seconds=1))

    def send(self, feed: Feed, url: str, token: str) -> None:
        feed.failures += self._unreadable
        for upload, implant in zip(self._uploads, self.implants, strict=True):
            try:
                for recording in upload.recordings():
                    while sum(other.pending for other in self.implants) >= _MOST_PENDING:
                        if feed.stopping.wait(0.1):
                            return
                    feed.over_ble(implant, recording)
            except BeatfoldError as error:
                feed.failures.append(str(error))

    def keep_recording(self, feed: Feed) -> None:
        """A folder is played once."""

    def _prepare(self, files: FileSet, folder: Path) -> Upload:
        """A file that does not know its own time is played as if it had just been recorded."""
        stem = printable(Path(files.name).relative_to(folder).with_suffix("").as_posix())
        stem = stem[-(MAX_NAME_LENGTH - 8) :].strip()
        taken = {upload.origin.animal for upload in self._uploads}
        upload = prepare_upload(files, f"{stem} ({len(taken) + 1})" if stem in taken else stem)
        if not upload.time_uncertain:
            return upload

        started = datetime.now(UTC) - timedelta(seconds=upload.source.duration_s)
        return replace(upload, recorded_at=started.replace(microsecond=0), time_uncertain=False)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
