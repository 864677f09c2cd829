"""A client that openapi-python-client makes from the document, against the running API."""

import json
import subprocess
from importlib import import_module

from tests.needs import tool


def test_a_generated_client_changes_only_what_its_caller_names(app, serve, call, tmp_path, monkeypatch):
    (tmp_path / "openapi.json").write_text(json.dumps(app.openapi()))
    (tmp_path / "config.json").write_text(json.dumps({"post_hooks": []}))
    options = [
        "--path",
        "openapi.json",
        "--config",
        "config.json",
        "--meta",
        "none",
        "--output-path",
        "lab_client",
    ]
    subprocess.run([tool("openapi-python-client"), "generate", *options], cwd=tmp_path, check=True)

    monkeypatch.syspath_prepend(tmp_path)
    models = import_module("lab_client.models")
    update_animal = import_module("lab_client.api.animals.update_animal").sync
    update_study = import_module("lab_client.api.studies.update_study").sync

    study = call("POST", "studies", id="hf", time_zone="Europe/Paris", settings={"species": "dog"})
    animal = call("POST", "animals", id="Rex", study="hf", simulated=True)

    server = serve()
    url, secret = str(server.base_url), server.headers["Authorization"].split()[1]
    with import_module("lab_client").AuthenticatedClient(url, secret, httpx_args={"trust_env": False}) as lab:
        assert update_animal("Rex", client=lab, body=models.AnimalChange(group="drug")).group == "drug"
        assert update_study("hf", client=lab, body=models.StudyChange(title="Dogs")).title == "Dogs"

    assert call("GET", "animals/Rex") == animal | {"group": "drug"}
    assert call("GET", "studies/hf") == study | {"title": "Dogs"}
