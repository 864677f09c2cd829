import json
import logging
import subprocess
import sys
from uuid import uuid4

import pytest

from beatfold.errors import SettingsError
from beatfold.logs import JsonFormatter, TextFormatter, configure_logs, log_context


def line(formatter, message, **extra):
    return formatter.format(logging.makeLogRecord({"msg": message, "levelname": "INFO", **extra}))


def test_a_line_carries_the_context_and_its_own_fields():
    recording_id = uuid4()
    with log_context(recording_id=recording_id):
        inside = json.loads(line(JsonFormatter(), "stored", attempt=2))
    outside = json.loads(line(JsonFormatter(), "idle"))

    assert (inside["recording_id"], inside["attempt"], inside["level"]) == (str(recording_id), 2, "info")
    assert "recording_id" not in outside


@pytest.mark.parametrize("formatter", [JsonFormatter(), TextFormatter()])
@pytest.mark.parametrize(
    "text",
    [
        "postgresql://beatfold:hunter2@db/beatfold",
        "postgresql://beatfold:a@hunter2@db/beatfold",
        "Authorization: Bearer hunter2",
        "GET /sign-in?token=hunter2&next=/",
        "host=db password=hunter2",
    ],
)
def test_secrets_are_blanked_in_messages_fields_and_tracebacks(formatter, text):
    error = ValueError(text)
    logged = line(formatter, text, detail=text, exc_info=(ValueError, error, None))

    assert "hunter2" not in logged
    assert logged.count("***") == 3


def test_text_cannot_forge_a_line():
    assert line(TextFormatter(), "a\nb", animal="\x1b[2J").endswith(r"a\nb animal=\x1b[2J")


def test_a_service_logs_json_when_stderr_is_no_terminal():
    code = "import beatfold.logs as l, logging; l.configure_logs(); logging.info('up'); logging.debug('no')"
    stderr = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr

    assert json.loads(stderr)["message"] == "up"


def test_an_unknown_level_is_named(monkeypatch):
    monkeypatch.setenv("BEATFOLD_LOG_LEVEL", "loud")
    with pytest.raises(SettingsError, match="BEATFOLD_LOG_LEVEL is 'loud'"):
        configure_logs()
