from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from time import sleep

import pytest
from sqlalchemy import insert, text
from sqlalchemy.exc import IntegrityError

from beatfold.store.db.tables import core
from beatfold.store.recordings import catalog
from beatfold.store.registry import animals, assignments

SPAN = assignments.NewAssignment(implant="BF-1", animal="A", starts_at=datetime(2026, 1, 1, tzinfo=UTC))


def test_the_database_itself_refuses_overlapping_spans(connection):
    animals.create(connection, animals.NewAnimal(id="A"))
    assignments.create(connection, SPAN)
    assignments.create(connection, SPAN.model_copy(update={"implant": "BF-2"}))

    overlapping = {"implant_serial": "BF-1", "animal_id": "A", "starts_at": datetime(2027, 1, 1, tzinfo=UTC)}
    with pytest.raises(IntegrityError, match="assignments_do_not_overlap"):
        connection.execute(insert(core.assignments), overlapping)


@pytest.mark.parametrize("is_file", [False, True])
@pytest.mark.parametrize("upload_first", [False, True])
def test_an_upload_that_races_its_animal_still_joins_it(engine, small_recording, is_file, upload_first):
    recording = small_recording(animal="B" if is_file else None)
    with engine.begin() as connection:
        animals.create(connection, animals.NewAnimal(id="A"))

    def upload(connection):
        catalog.add(connection, recording, b"", sender="test")

    def claim(connection):
        if is_file:
            animals.create(connection, animals.NewAnimal(id="B"))
        else:
            assignments.create(connection, SPAN)

    def committed(step):
        with engine.begin() as connection:
            step(connection)

    first, second = (upload, claim) if upload_first else (claim, upload)
    with ThreadPoolExecutor() as pool, engine.begin() as connection:
        first(connection)
        racing = pool.submit(committed, second)
        while not (
            racing.done() or connection.scalar(text("SELECT count(*) FROM pg_locks WHERE NOT granted"))
        ):
            sleep(0.01)

    racing.result()
    with engine.connect() as connection:
        assert catalog.get(connection, recording.id).animal == ("B" if is_file else "A")
