"""The release's sample database has an open, acknowledged alert. An upgrade must not end it."""

from pathlib import Path

import pytest

from beatfold.longitudinal.alerts.decompensation import index
from beatfold.store.db import backup
from beatfold.store.db.database import connect
from beatfold.store.history import updates


@pytest.fixture
def upgraded(new_database, lab):
    engine = connect(new_database(migrated=False))
    backup.restore(engine, Path(__file__).parent / "v1/database.backup", actor="test")
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        yield lab.on(connection)
    engine.dispose()


def decompensations(lab):
    return [(alert.id, alert.state, alert.note) for alert in lab.alerts(kind="decompensation")]


def test_it_stays_open_under_the_new_analysis_version_until_the_animal_recovers(upgraded):
    upgraded.fall_ill("sample-pig", days=(8, 14), ill=(0, 99))
    assert decompensations(upgraded) == [(1, "open", "Seen.")]

    upgraded.fall_ill("sample-pig", days=(14, 17), ill=(0, 0))
    assert decompensations(upgraded) == [(1, "ended", "Seen.")]


def test_it_stays_open_even_if_the_new_index_would_not_have_raised_it(upgraded, monkeypatch):
    monkeypatch.setattr(index, "ENTER_THRESHOLD", 100)
    (before,) = upgraded.alerts()

    updates.rebuild_outdated(upgraded.connection.engine)

    (after,) = upgraded.alerts()
    assert after.last_seen_at > before.last_seen_at
    assert (after.id, after.state, after.started_at) == (before.id, "open", before.started_at)
