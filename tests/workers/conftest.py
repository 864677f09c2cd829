import pytest

from tests.workers import faulty
from workers import process


class Faults:
    def __init__(self, signs):
        self.signs = signs

    def tries(self, fault):
        """The id of the process that made each attempt."""
        path = self.signs / fault
        return [int(pid) for pid in path.read_text().split()] if path.exists() else []

    def cure(self):
        (self.signs / "cured").touch()


@pytest.fixture
def faults(tmp_path, monkeypatch):
    """Workers started in this test analyse with `faulty`, and retry at once."""
    monkeypatch.setattr(process, "COMMAND", faulty.COMMAND)
    monkeypatch.setenv("FAULTY_SIGNS", str(tmp_path))
    monkeypatch.setenv("BEATFOLD_WORKER_RETRY_DELAY_S", "0")
    return Faults(tmp_path)
