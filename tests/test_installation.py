"""Another project's packages with our names must never run in our place."""

import os
import subprocess
import sys

import pytest

from beatfold.installation import module_command
from beatfold.store.db import schema

OTHER_PROJECT = 'raise SystemExit("the other project ran")'


@pytest.fixture
def other_project(tmp_path):
    for package in ("migrations", "workers", "gateway", "ingest_api"):
        (tmp_path / package / "versions").mkdir(parents=True)
        for name in ("__init__.py", "env.py"):
            (tmp_path / package / name).write_text(OTHER_PROJECT)
    return tmp_path


def run(*command, folder, **environment):
    return subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)


def test_migrate_ignores_the_packages_of_the_current_folder(other_project, new_database):
    (other_project / "alembic.py").write_text(OTHER_PROJECT)
    url = new_database(migrated=False)
    done = run(
        sys.executable, "-m", "beatfold_cli", "migrate", folder=other_project, BEATFOLD_DATABASE_URL=url
    )
    assert done.stdout == f"The database is at revision {schema.revisions()[-1]}.\n", done.stderr


def test_a_program_that_has_its_own_migrations_still_gets_ours(other_project, monkeypatch):
    monkeypatch.syspath_prepend(other_project)
    monkeypatch.delitem(sys.modules, "migrations", raising=False)
    assert schema.revisions()[:3] == ["0001", "0002", "0003"]


def test_commands_and_child_processes_ignore_packages_in_pythonpath(other_project):
    where = {"folder": other_project, "PYTHONPATH": str(other_project)}
    status = ("gateway", "status", "--data-dir", other_project)

    assert run(*module_command("workers.settings"), **where).returncode == 0
    assert "other project" not in run(sys.executable, "-m", "beatfold_cli", *status, **where).stderr
