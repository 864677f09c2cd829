"""`beatfold reanalyze` and `beatfold parked`."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
from typer.testing import CliRunner

from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.errors import BeatfoldError
from beatfold.store.jobs import live_workers, reanalysis
from beatfold.store.registry import animals, studies
from beatfold_cli.main import build_app

QUEUED = "SELECT recording_id FROM outbox ORDER BY queued_at"


@pytest.fixture
def beatfold(database_url, monkeypatch):
    monkeypatch.setenv("BEATFOLD_DATABASE_URL", database_url)
    return lambda *arguments: CliRunner().invoke(build_app(), arguments, catch_exceptions=False).output


@pytest.fixture
def changed_study(engine, put, drain):
    """Recordings from 3, 2 and 1 days ago for each animal, from before study `a` changed its method."""
    with engine.begin() as connection:
        for study in "ab":
            studies.create(connection, studies.NewStudy(id=study))
        for name, study, species in [("Pig", "a", "pig"), ("Dog", "a", "dog"), ("Other", "b", "pig")]:
            animals.create(connection, animals.NewAnimal(id=name, study=study, species=species))
    ids = {name: [put(animal=name, days_old=days) for days in (3, 2, 1)] for name in ("Pig", "Dog", "Other")}
    put()
    drain()

    with engine.begin() as connection:
        studies.update(connection, "a", studies.StudyChange(settings=AnalysisSettings(method="paper")))
    return ids


def days_ago(days):
    return (datetime.now(UTC) - timedelta(days=days)).isoformat()


def test_only_what_is_out_of_date_is_analysed_again_and_the_old_stays(
    beatfold, changed_study, drain, sql, monkeypatch
):
    monkeypatch.setattr(reanalysis, "BATCH", 2)
    output = beatfold("reanalyze", "--all")
    assert "Queued 6 of 10" in output
    assert "No worker is running. 6 wait" in output
    assert drain() == 6

    assert sql("SELECT count(*) FROM analyses") == [16]
    current = "SELECT DISTINCT animal_id || ' ' || method FROM history JOIN analyses ON id = analysis_id"
    assert set(sql(current)) == {"Pig paper", "Dog paper", "Other robust", None}
    assert "Queued 0 of 6" in beatfold("reanalyze", "--study", "a")
    assert sql("SELECT count(*) FROM audit_log WHERE action = 'recordings.reanalyze'") == [2]


def test_conditions_narrow_the_choice_and_a_fresh_recording_goes_first(beatfold, changed_study, put, sql):
    beatfold("reanalyze", "--animal", "Dog", "--start", days_ago(2.5), "--end", days_ago(1.5), "--no-wait")
    fresh = put()

    assert sql("SELECT recording_id FROM outbox ORDER BY priority") == [fresh, changed_study["Dog"][1]]
    assert "No recording matches" in beatfold("reanalyze", "--study", "b", "--animal", "Dog")


def test_a_new_release_makes_everything_out_of_date(beatfold, changed_study, sql, monkeypatch):
    monkeypatch.setattr(reanalysis, "ANALYSIS_VERSION", reanalysis.ANALYSIS_VERSION + 1)
    assert "Queued all 3" in beatfold("reanalyze", "--study", "b", "--no-wait")
    assert sql(QUEUED) == changed_study["Other"]


@pytest.mark.parametrize("fails", [False, True])
def test_it_waits_for_the_workers(beatfold, engine, changed_study, drain, sql, eventually, fails):
    with engine.begin() as connection:
        live_workers.report(connection, uuid4(), 1, uses_kafka=False)

    with ThreadPoolExecutor() as pool:
        output = pool.submit(beatfold, "reanalyze", "--animal", "Pig")
        eventually(lambda: sql(QUEUED))
        if fails:
            sql("UPDATE outbox SET parked_at = now()")
            assert "3 could not be analysed" in str(output.exception())
        else:
            drain()
            assert "All are analysed" in output.result()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["reanalyze"], "choose recordings"),
        (["reanalyze", "--all", "--study", "a"], "--all alone"),
        (["reanalyze", "--study", "nope"], "no study 'nope'"),
        (["reanalyze", "--animal", "nope"], "no animal 'nope'"),
        (["reanalyze", "--start", "yesterday"], "--start is 'yesterday'"),
        (["reanalyze", "--start", "2026-02-01", "--end", "2026-01-01"], "is not before"),
        (["parked", "retry"], "ids of parked recordings or --all"),
        (["parked", "retry", str(uuid4())], "not parked"),
    ],
)
def test_a_mistake_is_named(beatfold, arguments, message):
    with pytest.raises(BeatfoldError, match=message):
        beatfold(*arguments)


def test_parked_recordings_are_listed_and_retried(beatfold, put, drain, sql):
    first, _, _ = (put(animal="Pig", days_old=days) for days in range(3))
    sql("UPDATE outbox SET parked_at = queued_at, attempts = 3, error = 'it crashed'")

    recording_id, animal, _, attempts, error = beatfold("parked", "list").splitlines()[0].split("\t")
    assert (recording_id, animal, attempts, error) == (str(first), "Pig", "3", "it crashed")

    assert "Queued 1 again" in beatfold("parked", "retry", recording_id)
    assert drain() == 1
    assert "Queued 2 again" in beatfold("parked", "retry", "--all")
    assert "Nothing is parked" in beatfold("parked", "list")
