"""Every route with every role. A new route is walked too, and is held to the default until it is listed."""

import re
from collections import defaultdict

from fastapi.routing import iter_route_contexts
from sqlalchemy import text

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


def test_a_viewer_of_one_study_learns_nothing_of_another(
    app, client_as, fill_study, store_result, small_recording
):
    own, other = fill_study("own"), fill_study("covert", denoiser="cca")
    store_result(None, recording=small_recording(serial="covert-unassigned"))
    viewer = client_as("viewer", studies=["own-study"])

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
