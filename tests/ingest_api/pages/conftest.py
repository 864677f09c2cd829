import re

import pytest
from fastapi.testclient import TestClient

from beatfold.settings import Settings
from beatfold.store.auth import tokens
from ingest_api.server import Server, listening
from tests.ingest_api.pages.browsing import MARKUP, press

_CSRF_TOKENS = {}  # by session


class Visitor(TestClient):
    """A browser with no scripts."""

    def csrf_token(self):
        session = tuple(self.cookies.values())
        if session not in _CSRF_TOKENS:
            _CSRF_TOKENS[session] = re.search(r'name="csrf_token" value="(\w+)"', self.get("/studies").text)[
                1
            ]
        return _CSRF_TOKENS[session]

    def submit(self, path, files=None, **fields):
        return self.post(path, data={"csrf_token": self.csrf_token(), **fields}, files=files)


@pytest.fixture
def new_token(engine):
    def new_token(role="admin", **fields):
        with engine.begin() as connection:
            return tokens.create(connection, tokens.NewToken(role=role, **fields))

    return new_token


@pytest.fixture
def visitor_as(app, new_token):
    """The role None gives one who has not signed in."""

    def visitor_as(role, base_url="http://testserver", **fields):
        visitor = Visitor(app, base_url, headers={"Accept": "text/html"})
        if role:
            visitor.post("/sign-in", data={"token": new_token(role, **fields).secret}).raise_for_status()
        return visitor

    return visitor_as


@pytest.fixture
def admin(visitor_as):
    return visitor_as("admin", name="ana")


@pytest.fixture
def url(app):
    settings = Settings(port=0)
    with listening(settings) as listener, Server(app, listener, settings) as server:
        yield server.url


@pytest.fixture
def open_page(chromium, url, new_token):
    """Signs in through the form. At the end: no complaint, no dialog, and no request to anyone else."""
    complaints, requests, contexts = [], [], []

    def note(line):
        is_refused_form = "status of 4" in line.text and "/add/" in line.location["url"]
        if line.type in ("error", "warning") and not is_refused_form:
            complaints.append(line.text)

    def open_page(name=MARKUP, secret=None, **device):
        contexts.append(chromium.new_context(base_url=url, timezone_id="Asia/Tokyo", **device))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on("console", note)
        page.on("pageerror", complaints.append)
        page.on(
            "dialog", lambda box: box.accept() if box.type == "confirm" else complaints.append(box.message)
        )
        page.on("request", lambda request: requests.append(request.url))

        page.goto("/")
        page.get_by_label("Token").fill(secret or new_token(name=name).secret)
        press(page, "Sign in")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert [text for text in complaints if "ERR_INTERNET_DISCONNECTED" not in str(text)] == []
    assert all(request.startswith((url, "data:")) for request in requests)
