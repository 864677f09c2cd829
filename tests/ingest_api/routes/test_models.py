import pytest

from beatfold.analysis.pipeline import analyze
from beatfold.models.file import Model, ModelKind, shipped_model


def upload(client, model):
    return client.post("/v1/models", content=model.to_bytes())


def attach(client, study, **settings):
    return client.post("/v1/studies", json={"id": study, "settings": settings})


def test_a_model_is_stored_once_and_comes_back(client, lab_classifier):
    first, second = upload(client, lab_classifier), upload(client, lab_classifier)

    assert (first.status_code, second.status_code) == (201, 200)
    assert first.json()["id"] == lab_classifier.id and first.json()["card"]["data"] == "simulated"
    assert client.get("/v1/models").json()["items"] == [first.json()]
    assert client.get(f"/v1/models/{lab_classifier.id}/file").content == lab_classifier.to_bytes()
    assert client.get(f"/v1/models/{'0' * 64}/file").status_code == 404


def test_a_file_that_no_study_could_use_is_refused(client, lab_classifier):
    for content, message in [
        (lab_classifier.to_bytes()[:-30], "damaged"),
        (Model(ModelKind.CLASSIFIER, lab_classifier.card, {}).to_bytes(), "cannot be used"),
        (Model(ModelKind.BEATS, lab_classifier.card, {}).to_bytes(), "cannot be attached"),
    ]:
        response = client.post("/v1/models", content=content)
        assert response.status_code == 422 and message in response.json()["detail"]
    assert client.get("/v1/models").json()["items"] == []


def test_a_model_that_does_not_fit_is_refused_when_it_is_attached(client, lab_classifier, tmp_path):
    upload(client, lab_classifier)
    lab_classifier.write(tmp_path / "m.npz")
    for settings, message in [
        ({"classifier": "0" * 64}, "upload it"),
        ({"classifier": str(tmp_path / "m.npz")}, "64 hex digits"),
        ({"calibration": lab_classifier.id}, "expected a calibration model"),
        ({"classifier": lab_classifier.id, "denoiser": "pca"}, "trained with denoiser none"),
    ]:
        response = attach(client, "s", **settings)
        assert response.status_code == 422 and message in response.text


def test_a_limited_viewer_sees_only_the_models_of_its_studies(client, client_as, lab_classifier):
    other = shipped_model("pca")
    upload(client, lab_classifier), upload(client, other)
    attach(client, "mine", classifier=lab_classifier.id)
    attach(client, "theirs", denoiser="pca", denoiser_model=other.id)
    viewer = client_as("viewer", studies=["mine"])

    assert [item["id"] for item in viewer.get("/v1/models").json()["items"]] == [lab_classifier.id]
    assert [viewer.get(f"/v1/models/{other.id}{end}").status_code for end in ("", "/file")] == [404, 404]


def test_every_choice_of_a_study_reaches_its_recordings(
    client, put, drain, stranger, lab_classifier, lab_calibration
):
    studies = {
        "plain": {},
        "scored": {"classifier": lab_classifier, "calibration": lab_calibration},
        "own": {"denoiser": "cnn", "denoiser_model": shipped_model("cnn")},
    } | {name: {"method": "paper-2025", "denoiser": name} for name in ("pca", "cca", "efica", "cpd", "cnn")}

    for study, settings in studies.items():
        named = {
            name: upload(client, value).json()["id"]
            for name, value in settings.items()
            if isinstance(value, Model)
        }
        assert attach(client, study, **settings | named).status_code == 201
        client.post("/v1/animals", json={"id": study, "study": study})
        put(stranger.recording, animal=study)
    assert drain() == len(studies)

    for study, settings in studies.items():
        (item,) = client.get(f"/v1/animals/{study}/markers").json()["items"]
        assert item["markers"] == pytest.approx(analyze(stranger.recording, **settings).markers.model_dump())
        assert (item["markers"]["classifier_score"] is not None) == (study == "scored")
        assert (item["markers"]["denoiser_gain"] is not None) == ("denoiser" in settings)
