"""Gives the virtual implants of docker-compose.yml a study, animals and a gateway's token.

Usage: python virtual_study.py COUNT TOKEN_FILE. A second run changes nothing.
"""

import sys
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlalchemy import Connection

from beatfold.settings import Settings, load
from beatfold.store.auth import tokens
from beatfold.store.db.database import open_database
from beatfold.store.db.errors import ConflictError
from beatfold.store.registry import animals, assignments, studies

STUDY = "virtual"


def add_study(connection: Connection, count: int) -> None:
    studies.create(connection, studies.NewStudy(id=STUDY, title="Simulated pigs"))

    # The implants start with some hours of recordings in store.
    last_week = datetime.now(UTC) - timedelta(days=7)
    for number in range(1, count + 1):
        pig = animals.create(
            connection, animals.NewAnimal(id=f"Virtual pig {number}", study=STUDY, simulated=True)
        )
        span = assignments.NewAssignment(implant=f"SIM-{number:03}", animal=pig.id, starts_at=last_week)
        assignments.create(connection, span)


def keep_token(connection: Connection, file: Path) -> None:
    if not (file.exists() and tokens.authenticate(connection, file.read_text())):
        file.touch(mode=0o600)
        file.write_text(
            tokens.create(connection, tokens.NewToken(role=tokens.Role.GATEWAY, name=STUDY)).secret
        )


if __name__ == "__main__":
    with open_database(load(Settings)) as engine:
        with suppress(ConflictError), engine.begin() as connection:
            add_study(connection, int(sys.argv[1]))
        with engine.begin() as connection:
            keep_token(connection, Path(sys.argv[2]))
