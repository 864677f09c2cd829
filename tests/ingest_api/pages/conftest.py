import re

import pytest
from fastapi.testclient import TestClient

from beatfold.store.auth import tokens


class Visitor(TestClient):
    """A browser with no scripts."""

    def csrf_token(self):
        return re.search(r'name="csrf_token" value="(\w+)"', self.get("/studies").text)[1]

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
