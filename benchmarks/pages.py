"""How soon the pages answer with a million marker rows: 1,000 animals, one of them with a year.

python -m benchmarks.pages
"""

import subprocess
import sys
import time
from datetime import UTC, datetime

import httpx
import numpy as np
from sqlalchemy import Connection, Table, text

from beatfold.analysis.pipeline import analyze
from beatfold.longitudinal.calendar import HOUR
from beatfold.simulation.pig import simulate
from beatfold.store.auth import tokens
from beatfold.store.db.tables.alerts import alerts
from beatfold.store.db.tables.core import recordings
from beatfold.store.db.tables.history import daily_index, daily_status, daily_values, history
from beatfold.terminal import markdown
from benchmarks.cohorts import START
from benchmarks.deployment import deployment, wait_until
from benchmarks.history import PIG, arrive, prepare, skip_over

ANIMALS = 1000
HOURS = 993
YEAR_HOURS = 8760
REQUESTS = 100

PAGES = {
    "The herd": "/",
    "The herd's last page": "/?page=20",
    "The herd, as JSON": "/v1/herd",
    "A year's trends": "/animals/year?days=365",
    "That year's hour map, which the page then fetches": "/animals/year/hours.json?days=365",
    "A month's trends": "/animals/year",
    "That year's daily values, as JSON": "/v1/animals/year/daily",
}

_NAME = "'pig-' || twin"
_NEW_ID = "md5({}::text || twin)::uuid"
_COPIES = f"generate_series(2, {ANIMALS - 1}) AS twin"


def fill(connection: Connection) -> None:
    """Two animals go through the store, up to now. The rest copy the first, and every 20th is in alert."""
    for name in ("assignments", "implants", "animals"):
        connection.execute(text(f"DELETE FROM {name}"))

    template = analyze(simulate(PIG, START).recording)
    for animal, hours in (("pig-1", HOURS), ("year", YEAR_HOURS)):
        arrivals = prepare(connection, animal, range(hours), template, datetime.now(UTC) - (hours - 1) * HOUR)
        arrive(connection, arrivals[:1])
        skip_over(connection, animal, arrivals[1:])

    connection.execute(text(f"INSERT INTO animals (id, study_id) SELECT {_NAME}, 'default' FROM {_COPIES}"))
    copy(connection, recordings, id=_NEW_ID.format("id"))
    copy(connection, history, recording_id=_NEW_ID.format("recording_id"))
    copy(connection, daily_values)
    copy(connection, daily_index)
    copy(connection, daily_status)
    copy(connection, alerts, id=None, ended_at="CASE WHEN twin % 20 > 0 THEN peak_at END")

    implants = (
        "INSERT INTO implants (serial, battery_percent, last_contact_at) SELECT id, 80, now() FROM animals"
    )
    worn = "INSERT INTO assignments (implant_serial, animal_id, starts_at) SELECT id, id, :start FROM animals"
    for statement in (implants, worn, "ANALYZE"):
        connection.execute(text(statement), {"start": START})
    connection.commit()


def copy(connection: Connection, rows: Table, **changed: str | None) -> None:
    values = {name: name for name in rows.c.keys()} | {"animal_id": _NAME} | changed  # noqa: SIM118
    kept = {name: value for name, value in values.items() if value}
    source = f"FROM {rows.name}, {_COPIES} WHERE animal_id = 'pig-1'"
    connection.execute(
        text(f"INSERT INTO {rows.name} ({', '.join(kept)}) SELECT {', '.join(kept.values())} {source}")
    )


def measure(browser: httpx.Client, path: str) -> list[str]:
    times_ms = []
    for _ in range(REQUESTS + 1):
        started_s = time.perf_counter()
        answer = browser.get(path).raise_for_status()
        times_ms.append(1000 * (time.perf_counter() - started_s))
    return [
        *(f"{ms:.0f}" for ms in np.percentile(times_ms[1:], [50, 95])),
        f"{len(answer.content) / 1000:,.0f}",
    ]


def demo_start_s() -> tuple[float, float]:
    """From the command until its herd page has a first heart rate, and until it has the alert."""
    started_s = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "beatfold_cli", "demo", "--port", "0"],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as demo:
        try:
            link = next(line for line in demo.stdout if "/sign-in" in line).split()[-1]
            with httpx.Client(follow_redirects=True) as browser:
                herd = browser.get(link).url

                def shown_s(words: str) -> float:
                    wait_until(lambda: words in browser.get(herd).text, every_s=0.5)
                    return time.perf_counter() - started_s

                return shown_s("bpm"), shown_s("state-alert")
        finally:
            demo.terminate()


def main() -> None:
    print(
        "The demo's first page has heart rates after {:.1f} s, and its alert after {:.1f} s.\n".format(
            *demo_start_s()
        )
    )

    with deployment("postgres") as service:
        with service.engine.connect() as connection:
            token = tokens.create(connection, tokens.NewToken(role=tokens.Role.ADMIN)).secret
            fill(connection)
        service.start("api")
        wait_until(service.is_ready)

        with httpx.Client(
            base_url=service.client.base_url, headers={"Authorization": f"Bearer {token}"}
        ) as browser:
            browser.post("/sign-in", data={"token": token})
            rows = [[title, *measure(browser, path)] for title, path in PAGES.items()]

        print(f"{service.ask('SELECT count(*) FROM history'):,} marker rows\n")
        print(markdown(["Page", "Median, ms", "95th percentile, ms", "Size, kB"], rows))


if __name__ == "__main__":
    main()
