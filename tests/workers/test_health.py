import socket

import httpx
import pytest

from beatfold.errors import SettingsError
from workers.health import serving_health
from workers.settings import available_cores


def test_the_probe_gives_the_problem_and_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with (
            pytest.raises(SettingsError, match=f"{port}: Address already"),
            serving_health("127.0.0.1", port, str),
        ):
            pass

    problems = [None, "worker 1 is stuck"]
    with serving_health("127.0.0.1", port, lambda: problems.pop(0)):
        answers = [httpx.get(f"http://127.0.0.1:{port}{path}") for path in ("/healthz", "/healthz", "/")]

    assert [answer.status_code for answer in answers] == [200, 503, 404]
    assert answers[1].text == "worker 1 is stuck\n"


@pytest.mark.parametrize(("quota", "cores"), [("50000 100000", 1), ("150000 100000", 2), ("max 100000", 8)])
def test_a_containers_quota_bounds_the_processes(tmp_path, monkeypatch, quota, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu.max").write_text(quota)
    assert available_cores(tmp_path / "cpu.max") == cores
