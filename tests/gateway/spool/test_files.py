import asyncio
import errno
import os
import stat
import uuid
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from beatfold.formats import container
from beatfold.recording import ImplantOrigin
from gateway.devices.implant.profile.commands import Acknowledge
from gateway.errors import GatewayError
from gateway.spool.files import Spool
from gateway.spool.folder import DataFolder
from gateway.virtual.implant import VirtualImplant
from tests.gateway.box import box_with, in_a_loop, recording, until


def numbered(number):
    return replace(recording(number), origin=ImplantOrigin("PIG", 1, number), recorded_at=datetime.now(UTC))


class PowerCuts:
    """What a disk may hold if the power fails now. Only fsync makes content, or a folder's names, last."""

    def __init__(self, monkeypatch, *folders):
        self.on_step = lambda: None
        self._contents = {}
        self._names = {folder: {} for folder in folders}
        for name in ("fsync", "replace", "unlink"):
            monkeypatch.setattr(os, name, self._watched(name, getattr(os, name)))

    def outcomes(self):
        """The containers by name, with the unsynced changes of name lost, and with them kept."""
        now = {folder: self._listing(folder) for folder in self._names}
        for names in (self._names, now):
            yield {
                name: self._contents.get(inode, b"")
                for folder in now
                for name, inode in names[folder].items()
                if name.endswith(container.SUFFIX)
            }

    def _watched(self, name, call):
        def watched(*arguments, **options):
            call(*arguments, **options)
            if name == "fsync":
                self._synced(arguments[0])
            self.on_step()

        return watched

    def _synced(self, descriptor):
        details = os.fstat(descriptor)
        for folder in self._names:
            if os.path.samestat(details, folder.stat()):
                self._names[folder] = self._listing(folder)
            elif stat.S_ISREG(details.st_mode):
                for name, inode in self._listing(folder).items():
                    if inode == details.st_ino:
                        self._contents[inode] = (folder / name).read_bytes()

    def _listing(self, folder):
        return {entry.name: entry.inode() for entry in list(os.scandir(folder))}


@pytest.fixture
def folder(tmp_path):
    folder = DataFolder(tmp_path / "gateway")
    folder.prepare()
    return folder


def test_a_power_cut_at_any_step_loses_nothing_and_leaves_no_torn_container(folder, monkeypatch):
    cuts = PowerCuts(monkeypatch, folder.spool, folder.refused)
    spool, first, second = Spool(folder), numbered(1), numbered(2)
    promised, steps = set(), []

    def check():
        steps.append(1)
        for files in cuts.outcomes():
            assert promised <= {container.decode(content).id for content in files.values()}

    cuts.on_step = check
    for each in (first, second, first):
        spool.put(each)
        promised.add(each.id)
        check()
    spool.set_aside(first.id, "too long")
    spool.resend(first.id)

    assert len(steps) > 20
    assert {each.id for each in spool.waiting()} == promised and not list(folder.refused.iterdir())


@in_a_loop
async def test_an_implant_is_acknowledged_only_once_its_recording_would_survive_a_power_cut(
    tmp_path, monkeypatch
):
    implant = VirtualImplant("PIG")
    made = implant.add(recording())
    answer, at_acknowledgement = implant.answer, []

    async with box_with(tmp_path, implant) as box:
        cuts = PowerCuts(monkeypatch, box.folder.spool)

        def watch(written, size):
            if written[0] == Acknowledge.OPCODE:
                at_acknowledgement.extend(cuts.outcomes())
            return answer(written, size)

        implant.answer, box.api.down = watch, True
        async with box.daemon():
            await until(lambda: not implant.pending)

    assert {container.decode(files[f"{made.id}.beatfold"]).id for files in at_acknowledgement} == {made.id}


@in_a_loop
async def test_a_nearly_full_disk_stops_collecting_and_says_so_but_care_goes_on(tmp_path, monkeypatch):
    implant = VirtualImplant("PIG")
    made = implant.add(recording())
    free_bytes = 499_000_000
    monkeypatch.setattr(Spool, "free_bytes", lambda _: free_bytes)

    async with box_with(tmp_path, implant) as box, box.daemon(min_free_mb=500) as daemon:
        await until(lambda: daemon.status().counts.visits and box.api.heartbeats)
        await asyncio.sleep(0.3)
        assert implant.pending == 1 and implant.schedule.interval_s and daemon.status().counts.visits == 1
        assert not box.api.heartbeats[-1].collecting
        assert "disk is nearly full" in box.api.heartbeats[-1].problems[0]

        free_bytes = 501_000_000
        await box.arrival(made)
        assert daemon.status().collecting and not daemon.status().problems


@in_a_loop
async def test_a_write_that_fails_leaves_the_recording_on_the_implant_and_no_litter(tmp_path, monkeypatch):
    implant = VirtualImplant("PIG")
    made = implant.add(recording())

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    async with box_with(tmp_path, implant) as box:
        monkeypatch.setattr(os, "fsync", no_space)
        async with box.daemon() as daemon:
            await until(lambda: daemon.status().counts.visits >= 2)
            assert not daemon.status().collecting and daemon.status().counts.visit_failures == 1
            assert implant.pending == 1 and not box.api.recordings
            assert "No space left" in daemon.status().problems[0]

            monkeypatch.undo()
            await box.arrival(made)
            await until(lambda: not daemon.status().problems and not list(box.folder.spool.iterdir()))


def test_a_weeks_backlog_is_listed_oldest_first_and_strangers_files_are_left_alone(folder):
    ids = [uuid.UUID(int=7919 * n % 6053) for n in range(36 * 24 * 7)]
    for age, each in enumerate(ids):
        path = folder.spool / f"{each}.beatfold"
        path.touch()
        os.utime(path, (age, age))
    (folder.spool / "notes.beatfold").touch()

    assert [each.id for each in Spool(folder).waiting()] == ids


def test_a_second_daemon_is_kept_out_and_the_first_clears_cut_writes(folder):
    (folder.spool / "0123.tmp").write_bytes(b"half")
    with folder.lock():
        assert not list(folder.spool.iterdir())
        with pytest.raises(GatewayError, match="already running"), DataFolder(folder.root).lock():
            pass


def test_a_folder_from_a_later_release_is_refused(folder):
    (folder.root / "format").write_text("beatfold-gateway 2\n")
    with pytest.raises(GatewayError, match="'beatfold-gateway 2'; this release reads 'beatfold-gateway 1'"):
        folder.prepare()
