from urllib.parse import quote

import pytest

from beatfold.formats import container

NAMES = [
    "Pig 7",
    "cochon n°3 猪",
    "a/b",
    "a%2Fb",
    "x/markers",
    "<b>&\"'</b>",
    "50%",
    "a?b#c",
    "=1+1",
    "a\\b",
    " a ",
]


def hour(number):
    return f"2026-03-01T{number:02}:00:00Z"


def test_any_printable_name_can_be_an_animals_id(client, store_result):
    for number, name in enumerate(NAMES):
        assert client.post("/v1/animals", json={"id": name}).status_code == 201
        store_result(name, heart_rate_bpm=60 + number)

    for number, name in enumerate(NAMES):
        path = f"/v1/animals/{quote(name, safe='')}"
        assert client.get(path).json()["id"] == name
        (item,) = client.get(f"{path}/markers").json()["items"]
        assert item["markers"]["heart_rate_bpm"] == 60 + number


def test_pages_give_every_item_once(client):
    for name in NAMES:
        client.post("/v1/animals", json={"id": name})

    seen, parameters = [], {"limit": 4}
    while parameters.get("cursor", "") is not None:
        page = client.get("/v1/animals", params=parameters).json()
        seen += [item["id"] for item in page["items"]]
        parameters["cursor"] = page["next"]
    assert sorted(seen) == sorted(NAMES)


def test_bad_requests_name_their_cause(client):
    client.post("/v1/animals", json={"id": "A"})
    span = {"implant": "I", "animal": "A", "starts_at": hour(2)}
    cases = [
        ("animals", {"id": "A"}, 409, "exists already"),
        ("animals", {"id": "a\x00b"}, 422, "printable"),
        ("animals", {"id": "x" * 101}, 422, "100"),
        ("animals", {"id": ".."}, 422, "web address"),
        ("animals", {"id": "B", "studie": "s"}, 422, "studie"),
        ("animals", {"id": "B", "study": "s"}, 404, "no study 's'"),
        ("studies", {"id": "s", "time_zone": "../etc"}, 422, "Europe/Paris"),
        ("studies", {"id": "s", "settings": {"method": "best"}}, 422, "settings.method"),
        ("assignments", span | {"animal": "B"}, 404, "no animal 'B'"),
        ("assignments", span | {"ends_at": hour(2)}, 422, "end after"),
        ("assignments", span | {"starts_at": "2026-03-01T00:00"}, 422, "timezone"),
        ("assignments", span | {"starts_at": "0001-01-01T00:00+05:00"}, 422, "1900"),
        ("tokens", {"role": "admin", "studies": ["default"]}, 422, "only a viewer"),
        ("tokens", {"role": "viewer", "studies": ["s"]}, 404, "no study"),
        ("tokens", {"role": "viewer", "expires_at": "2020-01-01T00:00Z"}, 422, "expired"),
    ]
    for resource, body, status, cause in cases:
        answer = client.post(f"/v1/{resource}", json=body)
        assert answer.status_code == status and cause in answer.json()["detail"], answer.text

    as_json = {"content-type": "application/json"}
    assert "not valid JSON" in client.post("/v1/animals", content="{", headers=as_json).json()["detail"]
    assert client.post("/v1/animals", content='{"id": "\\ud800"}', headers=as_json).status_code == 422
    assert "Content-Type" in client.post("/v1/animals", data={"id": "B"}).json()["detail"]
    assert "cursor" in client.get("/v1/animals?cursor=abc").json()["detail"]
    assert "10000" in client.get("/v1/animals?limit=10001").json()["detail"]


def test_a_change_leaves_the_other_fields_alone(client):
    client.post("/v1/studies", json={"id": "s", "time_zone": "Europe/Paris", "settings": {"species": "dog"}})
    client.post("/v1/animals", json={"id": "A", "study": "s", "group": "control"})

    study = client.patch("/v1/studies/s", json={"title": "Dogs"}).json()
    assert (study["title"], study["time_zone"], study["settings"]["species"]) == (
        "Dogs",
        "Europe/Paris",
        "dog",
    )
    animal = client.patch("/v1/animals/A", json={"group": None}).json()
    assert (animal["study"], animal["group"], animal["species"]) == ("s", None, "dog")


def test_settings_that_do_not_fit_an_animals_species_are_refused_from_either_side(client):
    pigs_band = {"settings": {"amplitude_band_hz": [20, 40]}}
    client.post("/v1/studies", json={"id": "pigs"} | pigs_band)
    client.post("/v1/animals", json={"id": "R", "species": "rat"})

    for answer in (
        client.post("/v1/animals", json={"id": "Q", "species": "rat", "study": "pigs"}),
        client.patch("/v1/animals/R", json={"study": "pigs"}),
        client.patch("/v1/studies/default", json=pigs_band),
    ):
        assert answer.status_code == 422 and "for a rat" in answer.json()["detail"]


def test_only_what_is_unused_can_be_deleted(client, store_result):
    store_result("A")
    client.post("/v1/studies", json={"id": "s"})
    client.post("/v1/animals", json={"id": "B", "study": "s"})

    paths = ["animals/A", "studies/s", "animals/B", "studies/s", "studies/s"]
    assert [client.delete(f"/v1/{path}").status_code for path in paths] == [409, 409, 204, 204, 404]


def test_recordings_and_their_markers_follow_the_assignments(client, small_recording, store_result):
    for name in "AB":
        client.post("/v1/animals", json={"id": name})
    for number in range(4):
        store_result(None, recording=small_recording(number), heart_rate_bpm=60 + number)

    def hours_of(name):
        items = client.get(f"/v1/animals/{name}/markers").json()["items"]
        return [item["markers"]["heart_rate_bpm"] - 60 for item in items]

    first = client.post(
        "/v1/assignments", json={"implant": "BF-1", "animal": "A", "starts_at": hour(1)}
    ).json()
    assert hours_of("A") == [1, 2, 3]

    reuse = {"implant": "BF-1", "animal": "B", "starts_at": hour(3)}
    overlap = client.post("/v1/assignments", json=reuse)
    assert overlap.status_code == 409 and f"assignment {first['id']}" in overlap.json()["detail"]

    client.patch(f"/v1/assignments/{first['id']}", json={"ends_at": hour(3)})
    assert client.post("/v1/assignments", json=reuse).status_code == 201
    assert (hours_of("A"), hours_of("B")) == ([1, 2], [3])
    assert client.post("/v1/recordings", content=container.encode(small_recording(4))).json()["animal"] == "B"

    client.patch(f"/v1/assignments/{first['id']}", json={"animal": "B", "starts_at": hour(0)})
    assert (hours_of("A"), hours_of("B")) == ([], [0, 1, 2, 3])

    client.delete(f"/v1/assignments/{first['id']}")
    assert hours_of("B") == [3]
    assert len(client.get("/v1/recordings?unassigned=true").json()["items"]) == 3


def test_an_animal_in_another_study_is_analysed_again(client, store_result):
    recording_id = store_result("A")
    client.post("/v1/studies", json={"id": "s", "settings": {"method": "paper"}})

    client.patch("/v1/animals/A", json={"group": "treated"})
    assert client.get(f"/v1/recordings/{recording_id}").json()["state"] == "analysed"
    client.patch("/v1/animals/A", json={"study": "s"})
    assert client.get(f"/v1/recordings/{recording_id}").json()["state"] == "queued"


def test_the_audit_log_has_each_change_that_happened_and_no_secret(client_as):
    client = client_as("admin", name="ana")
    client.post("/v1/animals", json={"id": "A"})
    client.post("/v1/animals", json={"id": "A"})
    client.patch("/v1/animals/A", json={"group": "control"})
    token = client.post("/v1/tokens", json={"role": "viewer"}).json()
    client.delete(f"/v1/tokens/{token['id']}")

    answer = client.get("/v1/audit")
    entries = [entry for entry in answer.json()["items"] if entry["actor"] == "ana (token 1)"]
    assert [entry["action"] for entry in entries] == [
        "token.revoke",
        "token.create",
        "animal.update",
        "animal.create",
    ]
    assert (entries[2]["subject"], entries[2]["details"]) == ("A", {"group": "control"})
    assert token["secret"] not in answer.text + client.get("/v1/tokens").text


@pytest.mark.parametrize(
    ("method", "path", "status"), [("GET", "/v1/nothing", 404), ("PUT", "/v1/animals", 405)]
)
def test_the_routers_own_refusals_are_problem_documents(client, method, path, status):
    answer = client.request(method, path)
    assert (answer.json()["status"], answer.headers["content-type"]) == (status, "application/problem+json")
