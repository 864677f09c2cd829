from contextlib import ExitStack, closing

import pytest

from tests.deployment.containers import Container


@pytest.fixture
def run_container(tmp_path):
    """A function that starts a container. All of a test's share one /data."""
    (tmp_path / "data").mkdir()
    with ExitStack() as stack:
        yield lambda command, environment, places: stack.enter_context(
            closing(Container(command, environment, {"/data": tmp_path / "data", **places}))
        )
