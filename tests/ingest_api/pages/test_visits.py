"""Signing in, and every page with every kind of visitor."""

import re

import pytest
from fastapi.routing import iter_route_contexts
from sqlalchemy import text

OPEN = ("/v1/", "/static/", "/sign-in", "/healthz", "/readyz", "/metrics", "/openapi.json")
ADMIN_ONLY = re.compile(r"/add/(?!files)|/admin/|/assignments/|/(edit|schedule|settings|rename|merge)\b")
SCIENTISTS_FORMS = ("/add/files", "/limits", "/departure")


def pages(app, method):
    routes = iter_route_contexts(app.routes)
    found = [route.path for route in routes if method in route.methods and not route.path.startswith(OPEN)]
    assert len(found) > 10
    return found


def test_a_stranger_is_sent_to_sign_in_from_everywhere(app, visitor_as, fill_study):
    ids, stranger = fill_study("own"), visitor_as(None)
    for method in ("GET", "POST"):
        for path in pages(app, method):
            answer = stranger.request(method, path.format_map(ids), follow_redirects=False)
            assert answer.status_code == 303 and answer.headers["location"].startswith("/sign-in"), path


@pytest.mark.parametrize("role", ["viewer", "scientist"])
def test_a_visitor_gets_only_their_roles_pages_and_learns_nothing_of_another_study(
    app, visitor_as, fill_study, role
):
    own, other = fill_study("own"), fill_study("secret", denoiser="cca")
    visitor = visitor_as(role, studies=["own-study"])

    def is_forbidden(method, path):
        is_a_form = method == "POST" or any(part in path for part in SCIENTISTS_FORMS)
        return bool(ADMIN_ONLY.search(path)) or (is_a_form and role == "viewer")

    for path in pages(app, "GET"):
        answer = visitor.get(path.format_map(own))
        assert answer.status_code == (403 if is_forbidden("GET", path) else 200), path
        assert b"secret" not in answer.content, path
        for address in re.findall(r'(?:href|action)="(/[^"?#]*)', answer.text):
            assert not is_forbidden("GET", address), (path, address)
        if "{" in path and not is_forbidden("GET", path):
            assert visitor.get(path.format_map(other)).status_code == 404, path

    for query in ("/?study=secret-study", "/review?study=secret-study", "/recordings?study=secret-study"):
        assert "secret-pig" not in visitor.get(query).text
    for path in set(pages(app, "POST")) - {"/sign-out"}:
        status = visitor.submit(path.format_map(other), note="A note.").status_code
        assert status == (403 if is_forbidden("POST", path) else 404 if "{" in path else 422), path


def test_every_form_needs_its_csrf_token_and_our_own_origin(app, admin, visitor_as, fill_study):
    ids, csrf_token = fill_study("own"), admin.csrf_token()
    forgeries = [
        ({}, {}),
        ({"csrf_token": visitor_as("admin").csrf_token()}, {}),
        ({"csrf_token": "é"}, {}),
        ({"csrf_token": csrf_token}, {"Sec-Fetch-Site": "same-site"}),
        ({"csrf_token": csrf_token}, {"Origin": "http://testserver:81"}),
        ({"csrf_token": csrf_token}, {"Origin": "null"}),
    ]
    for path in pages(app, "POST"):
        for data, headers in forgeries:
            assert admin.post(path.format_map(ids), data=data, headers=headers).status_code == 403, path

    sent = admin.post("/add/animal", data={"csrf_token": csrf_token}, headers={"Origin": "http://testserver"})
    assert sent.status_code == 422


def test_every_page_has_the_policy_and_no_form_fails_on_nonsense(app, admin, fill_study):
    ids = fill_study("own")
    for path in pages(app, "GET"):
        answer = admin.get(path.format_map(ids))
        caching = "private" if path.endswith("/strip.svg") else "no-store"
        assert answer.status_code == 200 and caching in answer.headers["cache-control"], path
        if path.endswith("/report"):
            # A download loses its headers, so it carries its policy inside.
            assert answer.headers["content-disposition"].startswith("attachment")
            assert '<meta http-equiv="Content-Security-Policy"' in answer.text
        elif answer.headers["content-type"].startswith("text/html"):
            policy = answer.headers["content-security-policy"]
            assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
            assert "unsafe" not in policy

    names = [
        "id",
        "study",
        "group",
        "species",
        "kind",
        "at",
        "note",
        "implant",
        "animal",
        "starts_at",
        "ends_at",
    ]
    names += [
        "interval_s",
        "reason",
        "accepted",
        "time_zone",
        "rate_hz",
        "recorded_at",
        "timezone",
        "changed",
        *("to", "into", "name", "role", "studies", "days", "address", "url", "severities", "title"),
        *("low_bpm", "since", "amplitude_band_hz", "force_calibration", "classifier", "whole_file"),
    ]
    queries = ["search", "study", "page", "days", "until", "marker", "first", "last", "reference", "cursor"]
    for value in ("", "\x00", "..", "0001-01-01T00:00", "9999-12-31", "1e999", "x" * 3000):
        for path in set(pages(app, "POST")) - {"/sign-out"}:
            assert admin.submit(path.format_map(ids), **dict.fromkeys(names, value)).status_code < 500, path
        for path in ("/", "/animals/own-pig", "/studies/own-study", "/gateways", "/review", "/recordings"):
            for name in queries:
                assert admin.get(path, params={name: value}).status_code < 500, (path, name)


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_the_cookie_is_guarded_and_is_not_the_token(visitor_as, new_token, scheme):
    visitor, secret = visitor_as(None, f"{scheme}://testserver"), new_token().secret
    answer = visitor.get("/sign-in", params={"token": secret}, follow_redirects=False)
    cookie = answer.headers["set-cookie"]

    assert answer.headers["location"] == "/"
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and secret not in cookie
    assert cookie.startswith("__Host-") == ("Secure" in cookie) == (scheme == "https")
    assert visitor.get("/").url.path == "/"
    assert visitor.get("/v1/animals").status_code == 401


@pytest.mark.parametrize("end", ["sign out", "revoke", "expire"])
def test_a_session_ends_on_the_server(admin, engine, end):
    stolen = {"Cookie": f"beatfold_session={admin.cookies['beatfold_session']}"}
    assert admin.get("/", headers=stolen).url.path == "/"

    if end == "sign out":
        admin.submit("/sign-out")
    else:
        change = "tokens SET revoked_at" if end == "revoke" else "sessions SET expires_at"
        with engine.begin() as connection:
            connection.execute(text(f"UPDATE {change} = now()"))
    assert admin.get("/", headers=stolen, follow_redirects=False).status_code == 303


def test_a_wrong_token_is_told_why(visitor_as, new_token):
    visitor = visitor_as(None)
    for secret, status, cause in (("bf_x", 401, "unknown"), (new_token("gateway").secret, 403, "gateway")):
        answer = visitor.post("/sign-in", data={"token": secret})
        assert (answer.status_code, cause in answer.text, secret in answer.text) == (status, True, False)
    assert not visitor.cookies


def test_another_site_cannot_sign_a_browser_in(visitor_as, new_token):
    visitor, token, headers = (
        visitor_as(None),
        {"token": new_token().secret},
        {"Sec-Fetch-Site": "cross-site"},
    )
    assert "Another site" in visitor.get("/sign-in", params=token, headers=headers).text
    assert visitor.post("/sign-in", data=token, headers=headers).status_code == 403
    assert not visitor.cookies


def test_signing_in_leads_back_to_our_own_pages_only(visitor_as, new_token):
    visitor, secret = visitor_as(None), new_token().secret
    assert 'value="/animals/a%2Fb?days=7"' in visitor.get("/animals/a%2Fb?days=7").text

    for wanted in ("/studies?a=1", "//x.invalid", "/\\x.invalid", "/\t/x.invalid", "https://x.invalid", ""):
        answer = visitor.post("/sign-in", data={"token": secret, "next": wanted}, follow_redirects=False)
        assert answer.headers["location"] == (wanted if wanted.startswith("/s") else "/")


def test_a_program_still_gets_a_problem_document_for_an_unknown_path(admin):
    assert "no such page" in admin.get("/nowhere").text
    assert admin.get("/nowhere", headers={"Accept": "*/*"}).json()["code"] == "not_found"
