import pytest
from fastapi.testclient import TestClient

from beatfold.errors import SettingsError
from beatfold.settings import Settings, load
from ingest_api.app import create_app

ALLOWED = "access-control-allow-origin"
TOOL = {"Origin": "https://tool.example"}
PREFLIGHT = {
    "Access-Control-Request-Method": "PATCH",
    "Access-Control-Request-Headers": "authorization, prefer",
}


def test_only_named_origins_may_call_the_api_and_none_may_read_the_pages(engine, client, monkeypatch):
    assert ALLOWED not in client.get("/v1/animals", headers=TOOL).headers

    monkeypatch.setenv("BEATFOLD_CORS_ORIGINS", "http://localhost:3000, https://Tool.example:443/")
    with TestClient(create_app(engine, Settings())) as browser:
        preflight = browser.options("/v1/animals/A", headers=TOOL | PREFLIGHT)
        assert (preflight.status_code, preflight.headers[ALLOWED]) == (200, TOOL["Origin"])
        assert "access-control-allow-credentials" not in preflight.headers

        refused = browser.get("/v1/animals", headers=TOOL)
        assert (refused.status_code, refused.headers[ALLOWED]) == (401, TOOL["Origin"])

        assert ALLOWED not in browser.get("/v1/animals", headers={"Origin": "https://other.example"}).headers
        assert ALLOWED not in browser.get("/sign-in", headers=TOOL).headers


def test_an_origin_that_no_browser_would_send_is_refused(monkeypatch):
    monkeypatch.setenv("BEATFOLD_CORS_ORIGINS", "tool.example")
    with pytest.raises(SettingsError, match="BEATFOLD_CORS_ORIGINS is invalid: expected origins such as"):
        load(Settings)


def test_the_probes_answer_head(client_as):
    assert [client_as(None).head(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
