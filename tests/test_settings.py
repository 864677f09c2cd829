import pytest

from beatfold.errors import SettingsError
from beatfold.settings import Settings, load
from beatfold.store.db.database import connect


def test_a_flag_beats_the_environment_and_the_default_is_loopback(monkeypatch):
    monkeypatch.setenv("BEATFOLD_PORT", "1234")
    monkeypatch.setenv("BEATFOLD_DATABASE_URL", "")

    assert (load(Settings, port=None).port, load(Settings, port=0).port) == (1234, 0)
    assert (load(Settings).host, load(Settings).database_url) == ("127.0.0.1", None)


def test_a_bad_value_is_named_as_it_was_given(monkeypatch):
    with pytest.raises(SettingsError, match=r"^--port is invalid: .*65535"):
        load(Settings, port=70_000)

    monkeypatch.setenv("BEATFOLD_POOL_SIZE", "many")
    with pytest.raises(SettingsError, match=r"^BEATFOLD_POOL_SIZE is invalid: .*integer"):
        load(Settings)


@pytest.mark.parametrize(
    "url", ["hunter2", "mysql://a:hunter2@b/c", "postgresql://a:x@hunter2@b/c", "postgresql://a:hunter2"]
)
def test_a_bad_database_url_is_refused_without_its_password(url):
    with pytest.raises(SettingsError, match="BEATFOLD_DATABASE_URL") as refusal:
        connect(url)
    assert "hunter2" not in str(refusal.value)
