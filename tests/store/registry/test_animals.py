from concurrent.futures import ThreadPoolExecutor

from beatfold.store.history import updates
from beatfold.store.jobs import claims
from beatfold.store.registry import animals


def test_a_move_to_another_study_waits_for_a_worker_and_does_not_deadlock(engine, lab, put, sql, eventually):
    lab.animal("pig"), lab.animal("another", study="next")
    put(animal="pig")
    claim = claims.claim_next(lab.connection, lease_s=600)

    def move():
        with engine.begin() as connection:
            return animals.update(connection, "pig", animals.AnimalChange(study="next"))

    with ThreadPoolExecutor(1) as thread, engine.begin() as worker:
        claims.finish(worker, claim)
        moved = thread.submit(move)
        eventually(lambda: sql("SELECT 1 FROM pg_locks WHERE NOT granted"))
        updates.lock_recording(worker, claim.recording_id)

    assert moved.result().study == "next"
    assert sql("SELECT recording_id FROM outbox") == [claim.recording_id]
