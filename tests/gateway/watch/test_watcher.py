import os
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from beatfold.formats import container
from beatfold.recording import FileOrigin
from gateway.clock import Clock
from gateway.context import GatewayContext
from gateway.settings import GatewaySettings
from gateway.timeouts import Timeouts
from gateway.watch.importing import is_open_for_writing
from gateway.watch.watcher import Watcher, animal_of
from tests.gateway.box import box_with, in_a_loop, recording, until

ROWS = [f"{value}\n" for value in np.arange(1000) % 97]


class Watched:
    """A watcher on a clock that the test moves."""

    def __init__(self, tmp_path, **settings):
        self.folder = tmp_path / "exports"
        (self.folder / "pig 7").mkdir(parents=True, exist_ok=True)
        self.now_s = 0
        settings = GatewaySettings(
            data_dir=tmp_path / "gateway", watch=self.folder, min_free_mb=0, **settings
        )
        self.context = GatewayContext(settings, Timeouts(), Clock(steady_s=lambda: self.now_s))
        self.context.folder.prepare()
        self._watcher = Watcher(self.context, self.folder)

    async def after(self, wait_s):
        """The spool's recordings, after one more look."""
        self.now_s += wait_s
        await self._watcher.look()
        return [container.decode(self.context.spool.read(each.id)) for each in self.context.spool.waiting()]


@in_a_loop
async def test_a_file_is_taken_once_whole_and_only_after_it_has_stopped_changing(tmp_path):
    watched = Watched(tmp_path, watch_rate_hz=10, watch_channels={"A2": "ecg:mV"})
    export = watched.folder / "pig 7" / "monday.csv"
    export.write_text("A2\n" + "".join(ROWS[:300]))
    os.utime(export, (0, 1_700_000_000))  # a copy keeps its old time, which proves nothing
    (export.parent / "tuesday.csv.part").write_text("A2\n1\n")
    assert await watched.after(0) == [] == await watched.after(29)

    with export.open("a") as file:
        file.writelines(ROWS[300:900])
    assert await watched.after(29) == [] == await watched.after(29)
    windows = sorted(await watched.after(2), key=lambda window: window.recorded_at)

    assert {window.origin for window in windows} == {FileOrigin("pig 7")}
    values = np.concatenate([window.channels[0].values() for window in windows])
    np.testing.assert_array_equal(values, np.arange(900) % 97)

    restarted = Watched(tmp_path)
    await restarted.after(0)
    await restarted.after(99)
    assert restarted.context.health.counts.imported == 0 and not restarted.context.health.problems()
    assert export.exists()


@in_a_loop
async def test_a_file_that_cannot_be_taken_is_reported_and_blocks_nothing(tmp_path):
    watched = Watched(tmp_path)
    no_rate, no_animal = watched.folder / "pig 7" / "a.csv", watched.folder / "loose.csv"
    for path in (no_rate, no_animal):
        path.write_text("ECG\n" + "".join(ROWS))
    (watched.folder / "pig 7" / "b.beatfold").write_bytes(container.encode(recording()))

    await watched.after(0)
    assert len(await watched.after(31)) == 1
    assert (
        "and 1 more" in (problem := watched.context.health.problems()[0]) and "animal is not known" in problem
    )

    no_animal.unlink()
    await watched.after(1)
    assert "a.csv" in (problem := watched.context.health.problems()[0]) and "watch_rate_hz" in problem

    no_rate.unlink()
    await watched.after(1)
    assert not watched.context.health.problems()


@in_a_loop
async def test_the_daemon_uploads_watched_files_and_outlasts_a_missing_folder(tmp_path):
    at = datetime(2026, 3, 1, tzinfo=UTC)
    folder = tmp_path / "exports"

    async with (
        box_with(tmp_path) as box,
        box.daemon(watch=folder, watch_settle_s=0.1, watch_animal="Rex") as daemon,
    ):
        await until(lambda: any("watched folder cannot be read" in each for each in daemon.status().problems))
        folder.mkdir()
        (folder / "one.beatfold").write_bytes(container.encode(recording(recorded_at=at)))
        await box.arrival(recording(recorded_at=at, origin=FileOrigin("Rex")))
        assert daemon.status().counts.imported == 1 and not daemon.status().problems


def test_a_file_that_its_writer_still_holds_open_is_not_complete(tmp_path):
    with (tmp_path / "export.csv").open("w"):
        assert is_open_for_writing(tmp_path / "export.csv")
    assert not is_open_for_writing(tmp_path / "export.csv")


@pytest.mark.parametrize(
    ("path", "settings", "animal"),
    [
        ("pig-7/2026/a.edf", {}, "pig-7"),
        ("pig-7_monday.edf", {}, None),
        ("pig-7_monday.edf", {"watch_animal_pattern": "^([^_/]+)_"}, "pig-7"),
        ("pig-7/monday.edf", {"watch_animal_pattern": "^([^_/]+)_"}, None),
        ("2026/a.edf", {"watch_animal": "Rex"}, "Rex"),
    ],
)
def test_the_animal_is_never_guessed(path, settings, animal):
    assert animal_of(Path(path), GatewaySettings(**settings)) == animal
