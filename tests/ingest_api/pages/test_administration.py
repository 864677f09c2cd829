import re
from importlib.resources import files

USUAL = {"species": "pig", "method": "robust", "denoiser": "none", "strain_detector": "network"}


def test_a_studys_analysis_is_set_and_applied_to_its_earlier_recordings(admin, call, put, drain):
    put(animal="pig")
    drain()
    model = (files("beatfold.models") / "shipped/pca.npz").read_bytes()
    admin.submit("/admin/models", {"files": ("pca.npz", model)}).raise_for_status()
    (model_id,) = (model["id"] for model in call("GET", "models")["items"])

    chosen = {"denoiser": "pca", "denoiser_model": model_id, "amplitude_band_hz": "20-40"}
    page = admin.submit(
        "/studies/default/settings/analysis", **USUAL | chosen, force_calibration="0 1\r\n10, 2.5"
    )

    settings = call("GET", "studies/default")["settings"]
    assert (settings["denoiser_model"], settings["amplitude_band_hz"]) == (model_id, [20, 40])
    assert settings["force_calibration"] == [[0, 1], [10, 2.5]]
    assert 'value="20.0-40.0"' in page.text and f'value="{model_id}" selected' in page.text
    assert "this release: 1 recording" in page.text
    assert "Waiting for analysis: 1" in admin.submit("/studies/default/settings/reanalysis").text
    assert drain() == 1 and call("GET", "studies/default/reanalysis") == {
        "outdated": 0,
        "waiting": 0,
        "parked": 0,
    }

    refused = admin.submit("/studies/default/settings/analysis", **USUAL, amplitude_band_hz="40-20")
    assert refused.status_code == 422 and "amplitude band is 40-20" in refused.text


def test_tokens_notifications_and_limits_are_set_up_in_the_pages(admin, client, call, lab):
    lab.animal()
    page = admin.submit("/admin/people", name="ben", role="scientist", studies=["trial"], days="30")
    as_ben = {"Authorization": "Bearer " + re.search(r"bf_[\w-]+", page.text)[0]}
    ben = call("GET", "tokens")["items"][-1]
    assert (ben["role"], ben["studies"]) == ("scientist", ["trial"]) and ben["expires_at"]
    assert client.get("/v1/animals/pig", headers=as_ben).status_code == 200
    admin.submit(f"/admin/people/{ben['id']}/revoke")
    assert client.get("/v1/animals/pig", headers=as_ben).status_code == 401

    wanted = {"study": "trial", "severities": ["urgent", "warning"], "events": ["alert.raised"]}
    admin.submit("/admin/notifications/mail", address="vet@lab.example", **wanted)
    assert "whsec_" in admin.submit("/admin/notifications/webhooks", url="http://127.0.0.1:9/", **wanted).text
    (recipient,) = call("GET", "mail-recipients")["items"]
    assert recipient.items() >= wanted.items()
    assert "waiting to be sent" in admin.submit(f"/admin/notifications/mail/{recipient['id']}/test").text
    assert (
        "Which alerts: this cannot be empty"
        in admin.submit("/admin/notifications/mail", address="a@b.c").text
    )

    admin.submit("/studies/trial/limits", low_bpm="40")
    admin.submit("/animals/pig/limits", high_bpm="250.5")
    limits = call("GET", "animals/pig/heart-rate-limits")
    assert (limits["low_in_force_bpm"], limits["high_in_force_bpm"]) == (40, 250.5)


def test_mistakes_are_put_right_and_a_study_reopened_in_the_pages(admin, call, store_result):
    why = {"reason": "A slip."}
    good, poor = store_result("pig", 0), store_result("pig", 1, rejection="Poor.", heart_rate_bpm=90)
    assert admin.submit("/add/animal", id="PIG", study="default").status_code == 409
    assert admin.submit("/add/animal", id="PIG", study="default", confirmed="true").url.path == "/animals/PIG"

    for path, fields, shown in (
        (f"/recordings/{poor}/review/accept?topic=rejected", why, "Nothing is left to review"),
        (f"/recordings/{good}/move", {"animal": "PIG", **why}, "/animals/PIG"),
        (f"/recordings/{good}/withdraw", why, "counts in no trend"),
        ("/animals/PIG/merge", {"into": "pig", **why}, "<h1>pig "),
        ("/animals/pig/rename", {"to": "Pig 7", **why}, "<h1>Pig 7 "),
        ("/studies/default/settings/close", {}, "This study was closed"),
        ("/studies/default/settings/reopen", why, "Review queue"),
        (f"/recordings/{good}/restore", why, "Withdraw it"),
        (
            "/studies/default/settings/general",
            {"time_zone": "UTC", "lights_on": "07:30", "lights_off": "19:30"},
            "07:30",
        ),
    ):
        page = admin.submit(path, **fields)
        assert page.status_code == 200 and shown in page.text, path

    assert [item["accepted"] for item in call("GET", "animals/Pig 7/markers")["items"]] == [True, True]
