"""Every route with every role. A new route is walked too, and is held to the default until it is listed."""

import re
from collections import defaultdict

from fastapi.routing import iter_route_contexts
from sqlalchemy import text

from beatfold.formats import container

ROLES = ("admin", "scientist", "viewer", "gateway")
ADMIN_ONLY = ("/v1/audit", "/v1/tokens", "/v1/webhooks", "/v1/mail-recipients")
SCIENTISTS_WRITE = (
    "/v1/alerts/{alert_id}/acknowledge",
    "/v1/alerts/{alert_id}/close",
    "/v1/animals/{animal_id}/heart-rate-limits",
    "/v1/studies/{study_id}/heart-rate-limits",
    "/v1/animals/{animal_id}/departure",
    "/v1/animals/{animal_id}/events",
    "/v1/animals/{animal_id}/files",
    "/v1/animals/{animal_id}/recording-requests",
    "/v1/recordings/{recording_id}",
)
OPEN = ("/healthz", "/readyz", "/metrics", "/openapi.json")


# The path parameters that tie a route to one study.
OF_A_STUDY = re.compile(r"\{(study|animal|recording|alert|assignment)_id\}")

# A body for each route that changes a study, by the last part of its path. Any other gets `{}`.
WHY = {"reason": "A test."}
BODIES = {
    "events": {"at": "2026-03-01T00:00Z", "kind": "dose"},
    "departure": {"at": "2026-03-09T00:00Z", "kind": "died", **WHY},
    "rename": {"to": "another", **WHY},
    "merge": {"into": "another", **WHY},
    "{recording_id}": {"recorded_at": "2026-03-01T01:00Z", **WHY},
    "withdraw": WHY,
    "restore": WHY,
    "override": {"accepted": False, **WHY},
    "review": {"outcome": "confirmed"},
    "close": {"note": "A test."},
}

# What a closed study still allows, or refuses for another reason. None of these changes a measurement.
WHEN_CLOSED = {
    ("POST", "/v1/animals/{animal_id}/recording-requests"),
    ("POST", "/v1/alerts/{alert_id}/acknowledge"),
    ("POST", "/v1/alerts/{alert_id}/close"),
    ("POST", "/v1/studies/{study_id}/close"),
    ("POST", "/v1/studies/{study_id}/reopen"),
    ("DELETE", "/v1/studies/{study_id}"),
}


def allowed_roles(method, path):
    if path.startswith("/v1/gateway/"):
        return {"gateway"}
    if (method, path) == ("POST", "/v1/recordings"):
        return {"admin", "scientist", "gateway"}
    if (method == "GET" or path.endswith("/_search")) and not path.startswith(ADMIN_ONLY):
        return {"admin", "scientist", "viewer"}
    if path.startswith(SCIENTISTS_WRITE):
        return {"admin", "scientist"}
    return {"admin"}


def operations(app):
    """From the router, so that a route which is left out of the OpenAPI document is found too."""
    routes = [route for route in iter_route_contexts(app.routes) if (route.path or "").startswith("/v1/")]
    found = [(method, route.path) for route in routes for method in route.methods]
    assert len(found) > 50
    return found


def changes_to_a_study(app):
    return [
        (method, path, BODIES.get(path.rpartition("/")[2], {}))
        for method, path in operations(app)
        if method not in ("GET", "HEAD") and OF_A_STUDY.search(path)
    ]


def test_each_route_admits_exactly_its_roles_and_documents_them(app, client_as):
    clients = {role: client_as(role) for role in (None, *ROLES)}
    documented = app.openapi()["paths"]

    for method, path in operations(app):
        url = path.format_map(defaultdict(lambda: "999"))
        statuses = {role: client.request(method, url).status_code for role, client in clients.items()}

        assert statuses.pop(None) == 401, (method, path)
        assert {role for role, status in statuses.items() if status != 403} == allowed_roles(method, path), (
            path
        )
        assert all(status < 500 and status != 401 for status in statuses.values()), (method, path)
        (requirement,) = documented[path][method.lower()]["security"]
        assert set(requirement["token"]) == allowed_roles(method, path), (method, path)

    assert [clients[None].get(path).status_code for path in OPEN] == [200] * len(OPEN)


def test_a_limited_token_learns_nothing_of_another_study_and_changes_nothing_in_it(
    app, client_as, fill_study, store_result, small_recording
):
    own, other = fill_study("own"), fill_study("covert", denoiser="cca")
    store_result(None, recording=small_recording(serial="covert-unassigned"))
    viewer, scientist = (client_as(role, studies=["own-study"]) for role in ("viewer", "scientist"))

    for method, path, body in changes_to_a_study(app):
        if "scientist" in allowed_roles(method, path):
            assert scientist.request(method, path.format_map(other), json=body).status_code == 404, path
    moved = scientist.patch(
        f"/v1/recordings/{own['recording_id']}", json={"animal": other["animal_id"], **WHY}
    )
    assert moved.status_code == 404
    for foreign in (small_recording(5, serial=other["serial"]), small_recording(animal=other["animal_id"])):
        assert scientist.post("/v1/recordings", content=container.encode(foreign)).status_code == 404
    assert "covert-pig" not in scientist.get("/v1/animals/Covert Pig").text
    for path in ("/v1/animals", "/v1/recordings", "/v1/alerts", "/v1/herd", "/v1/review-queue"):
        assert scientist.get(path).json() == viewer.get(path).json()

    secrets = re.compile("|".join(["covert", other["recording_id"], other["model_id"]]))
    filters = {"study": other["study_id"], "animal": other["animal_id"], "implant": other["serial"]}
    filters |= {
        "patient": other["animal_id"],
        "_id": other["animal_id"],
        "group": "covert",
        "unassigned": "true",
    }

    for method, path in operations(app):
        if "viewer" not in allowed_roles(method, path):
            continue
        answer = viewer.request(method, path.format_map(own))
        assert answer.status_code == 200 and not secrets.search(answer.text), path

        if "{" in path:
            assert viewer.get(path.format_map(other)).status_code == 404, path
        for parameter in app.openapi()["paths"][path][method.lower()].get("parameters", []):
            if parameter["name"] in filters:
                filtered = viewer.request(
                    method, path.format_map(own), params={parameter["name"]: filters[parameter["name"]]}
                )
                assert not filtered.json().get("items") and not filtered.json().get("entry"), (
                    path,
                    parameter,
                )


def test_no_route_changes_a_closed_study(app, client, call, fill_study):
    ids = fill_study("own")
    call("POST", "animals", id="outsider")
    call("PUT", "animals/own-pig/departure", **BODIES["departure"] | {"at": "2026-04-01T00:00Z"})
    call("POST", "studies/own-study/close")
    before = call("GET", "audit")

    from_outside = [
        ("POST", "/v1/animals", {"id": "new", "study": "own-study"}),
        ("PATCH", "/v1/animals/outsider", {"study": "own-study"}),
        ("POST", "/v1/animals/outsider/merge", {"into": "own-pig", **WHY}),
        (
            "POST",
            "/v1/assignments",
            {"implant": "new", "animal": "own-pig", "starts_at": "2026-01-01T00:00Z"},
        ),
    ]
    for method, path, body in changes_to_a_study(app) + from_outside:
        if (method, path) not in WHEN_CLOSED:
            answer = client.request(method, path.format_map(ids), json=body)
            assert answer.json().get("code") == "study_closed", (method, path, answer.text)
    assert call("GET", "audit") == before


def test_a_token_stops_working_once_revoked_or_expired(client, engine):
    def new_token():
        return client.post("/v1/tokens", json={"role": "viewer", "expires_at": "2200-01-01T00:00Z"}).json()

    def status(token):
        return client.get("/v1/animals", headers={"Authorization": f"bearer {token['secret']}"}).status_code

    revoked, expired = new_token(), new_token()
    assert (status(revoked), status(expired)) == (200, 200)

    client.delete(f"/v1/tokens/{revoked['id']}")
    with engine.begin() as connection:
        connection.execute(text("UPDATE tokens SET expires_at = now() WHERE id = :id"), {"id": expired["id"]})
        assert revoked["secret"] not in connection.scalar(
            text("SELECT string_agg(tokens::text, '') FROM tokens")
        )
    assert (status(revoked), status(expired)) == (401, 401)


def test_a_malformed_header_is_asked_for_a_token(client):
    for value in (b"", b"Bearer", b"Basic YTpi", b"Bearer \xff\xfe", b"Bearer " + b"x" * 9000):
        answer = client.get("/v1/animals", headers={"Authorization": value})
        assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")
