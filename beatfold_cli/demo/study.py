"""The 2021 paper's study, simulated: seven pigs for two weeks, of which one decompensates.

Another is in ventricular fibrillation as the demo starts, and recovers.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import httpx
import numpy as np
from sqlalchemy import Connection

from beatfold.formats import container
from beatfold.recording import ImplantOrigin, Recording
from beatfold.simulation.pig import Decompensation, Episode, Pig, physiology, simulate
from beatfold.simulation.study import STUDY_LENGTH, paper_pigs
from beatfold.store.registry import events, implants, studies
from beatfold.store.registry.animals import NewAnimal
from beatfold.wire import RECORDINGS_PATH, Schedule
from beatfold_cli.demo.scenario import STUDY, Feed, add_animal
from gateway.virtual.implant import VirtualImplant

# Every two hours, less what the study's implants and gateway lost, comes to its thousand recordings.
_SCHEDULE = Schedule(interval_s=7200)
_LOST_SHARE = 0.08
_OUTAGE = 11  # recordings in a row, once for each pig
_DROWNED_SHARE = 0.05
_DROWNED_SNR_DB = -20.0

_ILL = "pig-6"
_ARRESTED = "pig-5"
_ARREST = Episode("ventricular_fibrillation", start_s=12)
_LIVE_EVERY_S = 60.0  # one pig at a time: far quicker than life, so that there is something to watch
_PAST_EPOCH = 0


class SimulatedStudy:
    description = "Seven simulated pigs: two weeks of history, and new recordings over virtual BLE."

    def __init__(self) -> None:
        self._now = datetime.now(UTC)
        self._start = self._now.replace(minute=0, second=0, microsecond=0) - STUDY_LENGTH
        episode = Decompensation(self._start + timedelta(days=8), self._now + timedelta(hours=12), 1.3)
        self._pigs = [
            replace(pig, decompensations=(episode,)) if pig.name == _ILL else pig for pig in paper_pigs()
        ]

        self.implants: Sequence[VirtualImplant] = [
            VirtualImplant(f"SIM-{number:03}", battery_percent=96 - 7 * number, epoch=_PAST_EPOCH + 1)
            for number in range(1, len(self._pigs) + 1)
        ]
        self.expected = sum(len(self._past_times(pig)) + 1 for pig in self._pigs)

    def set_up(self, connection: Connection) -> None:
        studies.create(connection, studies.NewStudy(id=STUDY, title="Simulated gastric implant study"))
        for pig, implant in zip(self._pigs, self.implants, strict=True):
            group = "Heart failure" if pig.heart_failure else "Healthy"
            add_animal(
                connection,
                NewAnimal(id=pig.name, study=STUDY, group=group, simulated=True),
                implant,
                self._start,
            )
            implants.set_schedule(connection, implant.serial, _SCHEDULE, since=self._start)

            surgery = events.NewEvent(
                at=self._start, kind="surgery", note=f"Simulated: {pig.implant} implant placed."
            )
            events.create(connection, pig.name, surgery, "demo")

        withdrawn = events.NewEvent(
            at=self._start + timedelta(days=8), kind="dose", note="Simulated: diuretic stopped."
        )
        events.create(connection, _ILL, withdrawn, "demo")

    def send(self, feed: Feed, url: str, token: str) -> None:
        for pig, implant in zip(self._pigs, self.implants, strict=True):
            _record_now(feed, pig, implant, _ARREST if pig.name == _ARRESTED else None)

        headers = {"Authorization": f"Bearer {token}", "Content-Type": container.MEDIA_TYPE}
        with httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False) as api:
            for pig, origin, at in self._past():
                if feed.stopping.is_set():
                    return
                recording = replace(_past_recording(pig, at), origin=origin)
                api.post(RECORDINGS_PATH, content=container.encode(recording)).raise_for_status()
                feed.ids.append(recording.id)

    def keep_recording(self, feed: Feed) -> None:
        for pig, implant in itertools.cycle(zip(self._pigs, self.implants, strict=True)):
            if feed.stopping.wait(_LIVE_EVERY_S):
                return
            _record_now(feed, pig, implant)

    def _past(self) -> Iterator[tuple[Pig, ImplantOrigin, datetime]]:
        """The ill pig comes first, so that the first page soon has its alert to show."""
        for pig, implant in sorted(
            zip(self._pigs, self.implants, strict=True), key=lambda pair: pair[0].name != _ILL
        ):
            for number, at in enumerate(self._past_times(pig)):
                yield pig, ImplantOrigin(implant.serial, _PAST_EPOCH, number), at

    def _past_times(self, pig: Pig) -> list[datetime]:
        interval = timedelta(seconds=_SCHEDULE.interval_s)
        rng = np.random.default_rng(pig.seed)
        kept = rng.random(STUDY_LENGTH // interval) > _LOST_SHARE
        outage = rng.integers(len(kept) // 3, len(kept) - 3 * _OUTAGE)
        kept[outage : outage + _OUTAGE] = False
        return [self._start + interval * slot for slot in np.flatnonzero(kept).tolist()]


def _past_recording(pig: Pig, at: datetime) -> Recording:
    """Now and then the stomach drowns the heart, so that there are rejections to look at."""
    state = physiology(pig, at)
    if np.random.default_rng([pig.seed, int(at.timestamp())]).random() < _DROWNED_SHARE:
        state = replace(state, s1_snr_db=_DROWNED_SNR_DB)
    return simulate(pig, at, state=state).recording


def _record_now(feed: Feed, pig: Pig, implant: VirtualImplant, episode: Episode | None = None) -> None:
    started = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=_SCHEDULE.duration_s)
    feed.over_ble(implant, simulate(pig, started, episode=episode).recording)
