"""One claim's work, with the real analysis."""

from datetime import UTC, datetime, timedelta

import pytest

from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.pipeline import analyze, run_stages
from beatfold.simulation.pig import Pig, simulate
from beatfold.store.history import updates, verdicts
from beatfold.store.jobs import claims
from beatfold.store.recordings import analyses
from beatfold.store.registry import animals, assignments, studies
from workers import connections, job

LAST_YEAR = datetime.now(UTC) - timedelta(days=365)
CURRENT = """
    SELECT concat_ws(' ', animal_id, method, settings ->> 'species')
    FROM history JOIN analyses ON analyses.id = analysis_id
"""


@pytest.fixture
def assign(engine):
    def assign(animal, species=None, **settings):
        with engine.begin() as connection:
            studies.create(connection, studies.NewStudy(id=animal, settings=AnalysisSettings(**settings)))
            animals.create(connection, animals.NewAnimal(id=animal, study=animal, species=species))
            new = assignments.NewAssignment(implant="BF-1", animal=animal, starts_at=LAST_YEAR)
            return assignments.create(connection, new).id

    return assign


def test_what_is_stored_is_the_analysis_of_the_studys_settings(connection, assign, put, drain):
    assign("Pig 1", method="paper")
    simulated = simulate(Pig("Pig 1", seed=1), LAST_YEAR)
    recording_id = put(simulated.recording)
    assert drain() == 1

    entry = verdicts.entry(connection, recording_id)
    assert analyses.get(connection, entry.analysis_id).analysis == analyze(
        simulated.recording, method="paper"
    )
    assert entry.markers.heart_rate_bpm == pytest.approx(simulated.truth.heart_rate_bpm, abs=3)


def test_a_recording_follows_its_animal_and_is_counted_once(engine, assign, put, drain, sql):
    put()
    drain()
    assert sql(CURRENT) == ["robust pig"]

    mistake = assign("Dog 1", species="dog", method="paper")
    drain()
    assert sql(CURRENT) == ["Dog 1 paper dog"]

    with engine.begin() as connection:
        assignments.remove(connection, mistake)
    assign("Pig 1")
    drain()
    assert sql(CURRENT) == ["Pig 1 robust pig"]
    assert sql("SELECT method FROM analyses ORDER BY id") == ["robust", "paper"]
    assert sql("SELECT sum(count) FROM verdict_counts") == [1]


def test_an_analysis_is_dropped_if_its_recording_joins_an_animal_meanwhile(
    assign, put, drain, sql, monkeypatch
):
    def assign_and_analyze(*arguments, **options):
        monkeypatch.setattr(job, "run_stages", run_stages)
        assign("Rat 1", species="rat")
        return run_stages(*arguments, **options)

    put()
    monkeypatch.setattr(job, "run_stages", assign_and_analyze)

    assert drain() == 2
    assert sql("SELECT settings ->> 'species' FROM analyses") == ["rat"]


def test_nothing_is_kept_if_the_history_cannot_be_updated(engine, put, sql, monkeypatch):
    put()
    with engine.begin() as connection:
        claim = claims.claim_next(connection, 600)
    monkeypatch.setattr(updates, "record_analysis", lambda *_: 1 / 0)

    with pytest.raises(ZeroDivisionError):
        job.complete(engine, claim, publish_result=True)
    assert sql("SELECT id FROM analyses UNION ALL SELECT id FROM results_outbox") == []
    assert sql("SELECT claim FROM outbox") == [claim.token]


def test_no_results_pile_up_without_kafka(put, drain, sql):
    put()
    drain()
    assert sql("SELECT count(*) FROM results_outbox") == [0]


def test_a_worker_that_froze_in_a_transaction_holds_nobody_up(database_url, put, drain, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_TRANSACTION_S", 0.5)
    recording_id = put(animal="Pig 1")
    engine = connections.connect_worker(database_url, pool_size=1)

    with engine.connect() as frozen:
        updates.lock_recording(frozen, recording_id)
        assert drain() == 1
        frozen.invalidate()
