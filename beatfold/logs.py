"""Logs for every service: one JSON object a line, or plain text on a terminal.

Only the standard library is used, so the gateway can share it.
"""

import json
import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType

from beatfold.errors import SettingsError
from beatfold.terminal import printable

LEVELS = ("debug", "info", "warning", "error")
FORMATS = ("json", "text")

# These report every request, connection attempt or revision. Our own lines say what matters of that.
_LIBRARY_LEVELS = {
    "aiokafka": logging.ERROR,
    "alembic": logging.WARNING,
    "httpcore": logging.WARNING,
    "httpx": logging.WARNING,
}

# While a broker is down, aiokafka says so ten times a second.
_KAFKA_REPEAT_S = 60.0

# No code logs a secret on purpose, but a library's error may quote a URL or a header.
_SECRETS = re.compile(
    r"(?P<url>://[^/\s:@]*:)[^\s/]+(?=@)|(?P<label>\bBearer\s+|(?:token|password|secret)=)[^\s&\"']+",
    re.IGNORECASE,
)

_LONGEST_DESCRIPTION = 500

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}

_context: ContextVar[Mapping[str, object]] = ContextVar("log_context", default=MappingProxyType({}))


def configure_logs(default_level: str = "info") -> None:
    """Send all logs to stderr, as `BEATFOLD_LOG_LEVEL` and `BEATFOLD_LOG_FORMAT` say."""
    level = _choice("BEATFOLD_LOG_LEVEL", LEVELS, default_level)
    form = _choice("BEATFOLD_LOG_FORMAT", FORMATS, "text" if sys.stderr.isatty() else "json")

    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if form == "json" else TextFormatter())
    handler.addFilter(_KafkaRepeats())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)

    for name, least in _LIBRARY_LEVELS.items():
        logging.getLogger(name).setLevel(logging.INFO if level == "debug" else max(least, logging.root.level))


@contextmanager
def log_context(**fields: object) -> Iterator[None]:
    """Add these fields to every line that this thread or task logs inside the block."""
    previous = _context.set({**_context.get(), **fields})
    try:
        yield
    finally:
        _context.reset(previous)


def without_secrets(text: str) -> str:
    """The text with passwords in URLs, bearer tokens and `token=` values blanked."""
    return _SECRETS.sub(lambda found: f"{found['url'] or found['label']}***", text)


def describe(error: BaseException) -> str:
    """An error's kind and first line, short and plain enough for a log, a table or a terminal."""
    first_line = without_secrets(str(error)).strip().partition("\n")[0]
    return printable(f"{type(error).__name__}: {first_line}".removesuffix(": ")[:_LONGEST_DESCRIPTION])


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": without_secrets(record.getMessage()),
        }
        if record.exc_info:
            line["exception"] = without_secrets(self.formatException(record.exc_info))
        return json.dumps(line | {name: value for name, value in _fields(record) if name not in line})


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {name}={value}" for name, value in _fields(record))
        time = self.formatTime(record, "%H:%M:%S")
        line = printable(
            f"{time} {record.levelname.lower():7} {without_secrets(record.getMessage())}{fields}"
        )
        if record.exc_info:
            line += "\n" + without_secrets(self.formatException(record.exc_info))
        return line


class _KafkaRepeats(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._last_said: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if not record.name.startswith("aiokafka"):
            return True
        place = (record.pathname, record.lineno)
        if record.created - self._last_said.get(place, 0.0) < _KAFKA_REPEAT_S:
            return False
        self._last_said[place] = record.created
        return True


def _fields(record: logging.LogRecord) -> Iterator[tuple[str, str | float | None]]:
    extras = {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}
    for name, value in {**_context.get(), **extras}.items():
        yield name, value if isinstance(value, int | float | None) else without_secrets(str(value))


def _choice(variable: str, choices: tuple[str, ...], default: str) -> str:
    value = (os.environ.get(variable) or default).lower()
    if value not in choices:
        raise SettingsError(f"{variable} is {value!r}; expected one of {', '.join(choices)}")
    return value
