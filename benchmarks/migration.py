"""How long an upload's commit can be held up while a large database of the first release is migrated.

python -m benchmarks.migration [--recordings N]

The rows are made up. A dump holds its locks for the first seconds, as a backup by the older release does.
"""

import argparse
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import numpy as np
from sqlalchemy import Engine, text

from beatfold.settings import Settings
from beatfold.store.db import schema
from beatfold.store.db.database import reach_database
from beatfold.terminal import markdown

DUMP_S = 10.0

_FILL = (
    "INSERT INTO studies (id) VALUES ('default')",
    "INSERT INTO animals (id, study_id) SELECT n, 'default' FROM generate_series(0, 999) AS n",
    "INSERT INTO implants (serial) SELECT n FROM generate_series(0, 999) AS n",
    """INSERT INTO recordings (id, origin_key, implant_serial, animal_id, recorded_at, duration_s)
    SELECT lpad(to_hex(n), 32, '0')::uuid, n, n % 1000, n % 1000, now() - n * interval '3.6 s', 30
    FROM generate_series(1, :recordings) AS n""",
    """INSERT INTO analyses (recording_id, method, version, fingerprint, settings, accepted, markers, details)
    SELECT id, 'robust', 1, '', '{}', true, '{}', '{}' FROM recordings""",
    """INSERT INTO history (recording_id, animal_id, recorded_at, time_uncertain, analysis_id, series,
        accepted, overridden, markers)
    SELECT recording_id, animal_id, recorded_at, false, analyses.id, '', true, false, '{}'
    FROM analyses JOIN recordings ON recordings.id = recording_id""",
)

# What the first release reads and writes for an upload.
_UPLOAD = (
    "SELECT count(*) FROM tokens",
    "SELECT animal_id FROM assignments WHERE implant_serial = '7'",
    """INSERT INTO recordings (id, origin_key, implant_serial, animal_id, recorded_at, duration_s)
    VALUES (:id, '', '7', '7', now(), 30)""",
    "INSERT INTO containers VALUES (:id, '')",
    "INSERT INTO outbox (recording_id, priority) VALUES (:id, 0)",
)


def main(recordings: int) -> None:
    with (
        TemporaryDirectory(prefix="beatfold-benchmark-") as folder,
        reach_database(Settings(data_dir=Path(folder), database_url=None, samples_url=None)) as engine,
    ):
        with engine.begin() as connection:
            schema.upgrade(connection, "0003")
            connection.execute(text("SET LOCAL session_replication_role = replica"))  # no foreign key checks
            for statement in _FILL:
                connection.execute(text(statement), {"recordings": recordings})

        finished = threading.Event()
        with ThreadPoolExecutor() as pool, engine.connect() as dump:
            uploads = pool.submit(_upload_until, engine, finished)
            try:
                dump.execute(text("LOCK TABLE recordings, outbox, history, analyses IN ACCESS SHARE MODE"))
                migration = pool.submit(schema.migrate, engine)
                time.sleep(DUMP_S)
                dump.rollback()
                started = time.perf_counter()
                migration.result()
                took_s = time.perf_counter() - started
            finally:
                finished.set()
            times_ms = 1000 * np.array(uploads.result())

    header = ["Recordings", "Migration after the dump, s", "Uploads", "Median, ms", "Longest, ms"]
    row = [
        f"{recordings:,}",
        f"{took_s:.1f}",
        f"{len(times_ms):,}",
        f"{np.median(times_ms):.0f}",
        f"{times_ms.max():.0f}",
    ]
    print(markdown(header, [row]))


def _upload_until(engine: Engine, finished: threading.Event) -> list[float]:
    times_s = []
    while not finished.wait(0.02):
        started, recording_id = time.perf_counter(), uuid4()
        with engine.begin() as connection:
            for statement in _UPLOAD:
                connection.execute(text(statement), {"id": recording_id})
        times_s.append(time.perf_counter() - started)
    return times_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=1_000_000)
    main(**vars(parser.parse_args()))
