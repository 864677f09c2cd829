"""Whatever the mistake, putting it right leaves the tables as they would have been without it."""

from datetime import timedelta

from sqlalchemy import select

from beatfold.store.db.tables import complete_metadata
from beatfold.store.recordings import corrections
from beatfold.store.recordings.corrections import RecordingChange, Restoration, Withdrawal
from beatfold.store.registry import endings, merging
from beatfold.store.registry.endings import Departure

ILL_HOURS = range(120, 168, 4)

# Serial numbers, and the times at which Beatfold itself did something.
INCIDENTAL = {"id", "analysis_id", "raised_at", "announced_at"}
COMPARED = ("history", "daily_", "alerts")


def snapshot(connection, animal):
    """The animal's rows in each derived table. Withdrawn alerts stay, since people may have seen them."""
    tables = complete_metadata().tables
    found = {}
    for name in (name for name in tables if name.startswith(COMPARED)):
        table = tables[name]
        query = select(*(column for column in table.c if column.name not in {*INCIDENTAL, "animal_id"}))
        if name == "alerts":
            query = query.where(table.c.withdrawn_at.is_(None))
        found[name] = sorted(map(repr, connection.execute(query.where(table.c.animal_id == animal))))

    recordings = tables["recordings"]
    query = select(*recordings.c["id", "recorded_at", "time_uncertain", "conflict"])
    return found | {"recordings": sorted(connection.execute(query.where(recordings.c.animal_id == animal)))}


def test_each_correction_leaves_the_tables_as_if_the_mistake_had_never_been_made(lab, connection):
    lab = lab.on(connection)
    lab.animal("pig", zone="Europe/Paris")
    lab.animal("other")
    lab.fall_ill("pig", days=(0, 5))
    why = {"reason": "A mistake."}

    def fall_ill(hours=ILL_HOURS, late_h=0, **columns):
        ids = []
        for hour in hours:
            at = lab.start + timedelta(hours=hour + late_h)
            ids.append(lab.receive("pig", hour, recorded_at=at, **columns))
            lab.analyse(ids[-1], lab.markers_at(hour, seed="pig", illness=1.0))
        return ids

    def no_mistake():
        fall_ill()

    def wrong_time():
        fall_ill(ILL_HOURS[:-2])
        for hour, each in zip(
            ILL_HOURS[-2:], fall_ill(ILL_HOURS[-2:], -100, time_uncertain=True), strict=True
        ):
            right = RecordingChange(recorded_at=lab.start + timedelta(hours=hour), **why)
            corrections.change(connection, each, right, "ana")

    def wrong_animal():
        fall_ill(ILL_HOURS[2:])
        for each in fall_ill(ILL_HOURS[:2], animal_id="other"):
            corrections.change(connection, each, RecordingChange(animal="pig", **why), "ana")

    def foreign_recording():
        fall_ill()
        foreign = lab.analyse(lab.receive("pig", 60, version=1), lab.markers_at(60, heart_rate_bpm=290))
        corrections.withdraw(connection, foreign, Withdrawal(**why), "ana")

    def wrong_withdrawal():
        first, *_ = fall_ill()
        corrections.withdraw(connection, first, Withdrawal(**why), "ana")
        corrections.restore(connection, first, Restoration(**why), "ana")

    def second_animal():
        fall_ill(animal_id=lab.animal("PIG"))
        merging.merge(connection, "PIG", "pig")

    def wrong_name():
        merging.rename(connection, "pig", "pgi")
        fall_ill(animal_id="pgi")
        merging.rename(connection, "pgi", "pig")

    def wrong_death():
        fall_ill()
        death = Departure(at=lab.start + timedelta(hours=130), kind="died", **why)
        endings.set_departure(connection, "pig", death)
        endings.set_departure(connection, "pig", None)

    def early_closing():
        fall_ill()
        endings.close(connection, "trial")
        endings.reopen(connection, "trial")

    def outcome(events):
        with connection.begin_nested() as savepoint:
            events()
            tables = snapshot(connection, "pig"), snapshot(connection, "other")
            savepoint.rollback()
        return tables

    expected = outcome(no_mistake)
    assert all(expected[0].values()) and not any(expected[1].values())
    for mistake in (
        *(wrong_time, wrong_animal, foreign_recording, wrong_withdrawal),
        *(second_animal, wrong_name, wrong_death, early_closing),
    ):
        assert outcome(mistake) == expected, mistake.__name__
