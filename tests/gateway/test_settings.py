import os
import re

import pytest

from beatfold.errors import SettingsError
from gateway.settings import GatewaySettings, load_settings
from tests.needs import ROOT

CLEAN = 'url = "https://127.0.0.1:8443/beatfold/"\nwatch = "exports/Müller"\nlinks = 3\n'


@pytest.fixture
def file(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("BEATFOLD_GATEWAY_")]:
        monkeypatch.delenv(name)
    return tmp_path / "gateway.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_as_any_editor_saves_it_reads_the_same(file, encoding, line_end):
    file.write_bytes(CLEAN.replace("\n", line_end).encode(encoding))
    settings = load_settings(file)

    assert (settings.url, settings.links) == ("https://127.0.0.1:8443/beatfold", 3)
    assert settings.watch == file.parent / "exports" / "Müller"


def test_a_flag_overrides_a_variable_which_overrides_the_file(file, monkeypatch):
    file.write_text('url = "http://127.0.0.1:1"\nlinks = 1\nheartbeat_s = 5\ntoken = "from-the-file"')
    (file.parent / "token").write_text("from-the-token-file\r\n", encoding="utf-16")
    monkeypatch.setenv("BEATFOLD_GATEWAY_CONFIG", str(file))
    monkeypatch.setenv("BEATFOLD_GATEWAY_URL", "http://127.0.0.1:2")
    monkeypatch.setenv("BEATFOLD_GATEWAY_LINKS", "3")
    monkeypatch.setenv("BEATFOLD_GATEWAY_TOKEN_FILE", str(file.parent / "token"))
    monkeypatch.setenv("BEATFOLD_GATEWAY_WATCH_CHANNELS", '{"A2": "ecg"}')

    settings = load_settings(url="http://127.0.0.1:3", watch=None)

    assert settings.api_access() == ("http://127.0.0.1:3", "from-the-token-file")
    assert (settings.links, settings.heartbeat_s, settings.read_options().channels) == (3, 5, {"A2": "ecg"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('ulr = "x"', "unknown setting 'ulr'; did you mean 'url'"),
        ('[gateway]\nurl = "x"', "under no [heading]"),
        ("url = https://127.0.0.1", 'text needs "quotes"'),
        ("url = “https://127.0.0.1”", "straight quotes"),
        ("links = 1\nheartbeat_s = 1,5", "line 2, column 16); write numbers with a decimal point"),
        ('watch = "C:\\Users"', "single quotes"),
        ('watch = "D:\\new"', "expected a path"),
        ('url = "127.0.0.1:8000"', "expected the API's address"),
        ('url = "https://me:hunter2@127.0.0.1"', "expected the API's address"),
        ('url = "https://127.0.0.1:99999"', "Port out of range"),
        ('url = "https://a..test"', "label empty"),
        ("links = 9", "less than or equal to 3"),
        ("links = true", "cannot be true or false"),
        ("heartbeat_s = nan", "heartbeat_s in"),
        ("token = 12345", "token in"),
        ('watch_timezone = "Paris"', "it is 'Paris'; expected a name such as Europe/Paris"),
        ('watch_animal_pattern = "pig.*"', "one group"),
        ('watch = "."\ndata_dir = "state"', "its own spool"),
        ("\0\1\2", "not text"),
    ],
)
def test_a_mistake_gets_one_line_with_the_file_and_the_cause_and_no_secret(file, text, cause):
    file.write_text(text, encoding="utf-8")
    with pytest.raises(SettingsError) as caught:
        load_settings(file)

    message = str(caught.value)
    assert cause in message and str(file) in message
    assert not re.search("\n|hunter2|12345", message.replace(str(file), ""))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"token": "t"}, "address is not set"),
        ({"url": "http://127.0.0.1:1"}, "no token is set"),
        ({"url": "http://127.0.0.1:1", "token": "a\r\nHost: b"}, "characters that no token has"),
        ({"url": "http://127.0.0.1:1", "token_file": "/nowhere"}, "cannot read /nowhere: No such file"),
    ],
)
def test_the_daemon_has_no_default_address_and_needs_a_sound_token(settings, cause):
    with pytest.raises(SettingsError, match=cause):
        GatewaySettings(**settings).api_access()


def test_the_example_file_loads_with_every_comment_taken_in(file):
    example = (ROOT / "ops/gateway.toml").read_text()
    file.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", example))
    assert load_settings(file).metrics_port == 9464


def test_the_manual_lists_every_setting():
    page = (ROOT / "docs/gateway.md").read_text(encoding="utf-8")
    assert [name for name in GatewaySettings.model_fields if f"`{name}`" not in page] == []


@pytest.mark.parametrize("line", ['url =\u00a0"https://127.0.0.1"', 'watch_animal = "Pig\u00a07"'])
def test_a_no_break_space_from_a_web_page_is_named(file, line):
    file.write_text(line, "utf-8")
    with pytest.raises(SettingsError, match=r"no-break space \(U\+00A0\)"):
        load_settings(file)
