"""What a release stored opens whole. The samples in v1/ are simulated or made up, and are never rewritten."""

import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from fastapi.testclient import TestClient

import beatfold
from beatfold.formats import container
from beatfold.recording import FileOrigin, ImplantOrigin
from beatfold.settings import Settings
from beatfold.simulation.pig import Pig, simulate
from beatfold.store.auth import tokens
from beatfold.store.db import backup
from beatfold.store.db.database import connect, open_database
from gateway.collection.enrolled import EnrolledDevices
from gateway.spool.files import Spool
from gateway.spool.folder import DataFolder
from ingest_api.app import create_app

V1 = Path(__file__).parent / "v1"
AT = datetime(2026, 3, 2, 4, tzinfo=UTC)


def test_a_container_keeps_its_id_and_every_type_of_sample():
    whole, mixed = (
        container.decode((V1 / f"{name}.beatfold").read_bytes()) for name in ("recording", "sample-types")
    )

    assert str(whole.id) == "fe97d150-d13b-e927-52ca-48569184ef46"
    assert (whole.origin, whole.recorded_at, whole.simulated) == (ImplantOrigin("SIM-001", 2, 3), AT, True)
    assert beatfold.analyze(whole).accepted

    assert str(mixed.id) == "90f85e7f-f9e9-a5a4-d7c3-a4cdefe9f3ad"
    assert (mixed.origin, mixed.time_uncertain) == (FileOrigin("Pig 7"), True)
    expected = ([np.nan, 0.5, 16384.5], [-(2**31), 2**31 - 1], [0.25, np.nan], [1e-300, -0.1])
    for channel, values in zip(mixed.channels, expected, strict=True):
        np.testing.assert_array_equal(channel.values(), values)


def test_a_gateways_folder_keeps_its_spool_and_its_implants(tmp_path):
    folder = DataFolder(Path(shutil.copytree(V1 / "gateway", tmp_path / "copy")))
    folder.prepare()
    spool, enrolled = Spool(folder), EnrolledDevices(folder)
    enrolled.refresh()

    (waiting,), (refused,), (implant,) = spool.waiting(), spool.refused(), enrolled.devices()
    assert container.decode(spool.read(waiting.id)).id == waiting.id
    assert spool.reason(refused.id).startswith("422")
    assert (implant.serial, implant.state.wanted_schedule.interval_s) == ("PIG-7", 900)
    assert implant.state.anchors[0].ticks_ms == 3_660_000


def only_what_was(then, now):
    """A later release may add fields."""
    if isinstance(then, dict):
        return {name: only_what_was(value, now.get(name)) for name, value in then.items()}
    return [only_what_was(*pair) for pair in zip(then, now, strict=True)] if isinstance(then, list) else now


def test_a_database_goes_through_the_migrations_and_gives_the_same_answers(new_database):
    engine = connect(new_database(migrated=False))
    backup.restore(engine, V1 / "database.backup", actor="test")
    with engine.begin() as connection:
        secret = tokens.create(connection, tokens.NewToken(role="admin")).secret

    with TestClient(create_app(engine, Settings()), headers={"Authorization": f"Bearer {secret}"}) as api:
        for path, then in json.loads((V1 / "database.json").read_text()).items():
            assert only_what_was(then, api.get(path).json()) == then, path

        stored = api.get("/v1/recordings/fe97d150-d13b-e927-52ca-48569184ef46/container").content
        assert stored == (V1 / "recording.beatfold").read_bytes()
        assert api.post("/v1/recordings", content=stored).json()["status"] == "duplicate"
    engine.dispose()


def test_the_embedded_server_is_one_that_opens_a_released_data_folder(tmp_path):
    """Postgres opens no other major version's files, so a newer one needs an upgrade step first."""
    with open_database(Settings(data_dir=tmp_path, database_url=None)):
        assert (tmp_path / "database/cluster/PG_VERSION").read_text().strip() == "16"


@pytest.mark.parametrize(
    ("setting", "name", "marker"),
    [
        ("classifier", "classifier", "classifier_score"),
        ("calibration", "calibration", "systole_ms"),
        ("denoiser_model", "cnn", "denoiser_gain"),
        ("denoiser_model", "pca", "denoiser_gain"),
        ("strain_model", "strain", "strain_amplitude_ue"),
    ],
)
def test_a_model_is_still_served(setting, name, marker):
    model = beatfold.read_model(V1 / f"{name}.npz")
    recording = (
        simulate(Pig("a", 1, implant="strain"), AT).recording
        if name == "strain"
        else beatfold.read(V1 / "recording.beatfold")
    )
    denoiser = name if setting == "denoiser_model" else "none"

    analysis = beatfold.analyze(recording, denoiser=denoiser, **{setting: model})
    assert model.card.trained_on and getattr(analysis.markers, marker) is not None
