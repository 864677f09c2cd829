STRICT = {"Prefer": "return=minimal, handling=strict"}


def test_an_unknown_parameter_is_named_and_is_refused_only_when_asked(client, store_result):
    store_result("pig")
    lenient = client.get("/v1/recordings", params={"studie": "x", "limit": 5, "猪\r\nX-Evil: 1": ""})
    strict = client.get("/v1/recordings?studie=x", headers=STRICT)

    first, second = lenient.headers.get_list("Beatfold-Warning")
    assert len(lenient.json()["items"]) == 1 and "'studie'" in first and "did you mean 'study'" in first
    assert second.isascii() and second.isprintable() and "x-evil" not in lenient.headers
    assert (strict.status_code, strict.json()["code"]) == (400, "unknown_parameter")
    assert "'from'" in client.get("/v1/animals/pig/markers?format=csv&from=1").headers["Beatfold-Warning"]

    known = client.get("/v1/animals/pig/markers?format=csv&limit=1&start=2026-01-01T00:00Z", headers=STRICT)
    assert known.status_code == 200 and "Beatfold-Warning" not in known.headers


def test_a_near_miss_of_a_name_is_warned_of_and_is_refused_only_when_asked(client, call):
    call("POST", "studies", id="hf-2026")
    for name, group in (("AP109", "Drug"), ("AP110", "sham")):
        call("POST", "animals", id=name, study="hf-2026", group=group)
    call("POST", "animals/AP109/events", at="2026-03-01T00:00Z", kind="dose")
    assert "Beatfold-Warning" not in client.patch("/v1/animals/AP110", json={"group": "Sham"}).headers

    for method, path, body, meant in (
        ("POST", "studies", {"id": "HF 2026"}, "hf-2026"),
        ("POST", "animals", {"id": "ap109"}, "AP109"),
        ("PATCH", "animals/AP110", {"group": "drug"}, "Drug"),
        ("POST", "animals/AP110/events", {"at": "2026-03-01T00:00Z", "kind": "Dose"}, "dose"),
    ):
        refused = client.request(method, f"/v1/{path}", json=body, headers=STRICT)
        warned = client.request(method, f"/v1/{path}", json=body)
        assert refused.json()["code"] == "doubtful" and warned.is_success
        assert repr(meant) in warned.headers["Beatfold-Warning"]


def test_recordings_are_filtered_by_study_group_and_verdict(call, store_result):
    call("POST", "studies", id="hf")
    call("POST", "animals", id="pig", study="hf", group="drug")
    good, bad, other = (
        store_result("pig", 0),
        store_result("pig", 1, rejection="Poor."),
        store_result("dog", 2),
    )

    for query, expected in (
        ("study=hf", [good, bad]),
        ("study=hf&accepted=true", [good]),
        ("accepted=false", [bad]),
        ("reason=low_contrast", [bad]),
        ("group=drug&order=newest", [bad, good]),
        ("study=default", [other]),
        ("study=none", []),
    ):
        assert [item["id"] for item in call("GET", f"recordings?{query}")["items"]] == list(
            map(str, expected)
        )
