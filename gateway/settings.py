"""The gateway's settings. A flag overrides a `BEATFOLD_GATEWAY_*` variable, which overrides the TOML file."""

import difflib
import json
import logging
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, ValidationInfo, field_validator

from beatfold.errors import FormatError, SettingsError
from beatfold.formats.options import DateOrder, DecimalMark, ReadOptions
from beatfold.formats.text.decoding import decode_text
from beatfold.recording import unseen_character
from beatfold.wire import Name
from gateway.errors import describe

logger = logging.getLogger(__name__)

PREFIX = "BEATFOLD_GATEWAY_"
DEFAULT_FILE = Path("/etc/beatfold/gateway.toml")

# The settings that stand for the reading flags of `beatfold upload`.
SETTING_OF_FLAG = {
    "--timezone": "watch_timezone",
    "--rate": "watch_rate_hz",
    "--channel": "watch_channels",
    "--date-order": "watch_date_order",
    "--decimal": "watch_decimal",
    "--encoding": "watch_encoding",
    "--sheet": "watch_sheet",
}

# Slower rates show no heart sounds, and the next faster one needs more than a link has been seen to carry.
_MOVESENSE_RATES_HZ = (104, 208, 416)

_MAX_FILE_BYTES = 1 << 20
_PATHS = ("data_dir", "token_file", "ca_file", "watch")
_TOKEN = re.compile(r"[!-~]+")


def _default_data_dir() -> Path:
    return _absolute(Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state") / "beatfold" / "gateway")


class GatewaySettings(BaseModel):
    """docs/gateway.md says what each one means."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)

    url: str | None = None
    token: SecretStr | None = None
    token_file: Path | None = None
    ca_file: Path | None = None
    heartbeat_s: float = Field(60, gt=0, le=3600)

    data_dir: Path = Field(default_factory=_default_data_dir)
    min_free_mb: int = Field(500, ge=0)
    trust_system_clock: bool = False

    adapter: str | None = Field(None, pattern=r"^hci[0-9]+$")
    # More links share the same air time, and cheap adapters drop them.
    links: int = Field(2, ge=1, le=3)
    movesense_acceleration_hz: int = 208

    watch: Path | None = None
    watch_settle_s: float = Field(30, gt=0, le=86_400)
    watch_animal: Name | None = None
    watch_animal_pattern: re.Pattern[str] | None = None
    watch_timezone: str | None = None
    watch_rate_hz: float | None = None
    watch_channels: dict[str, str] = {}
    watch_date_order: DateOrder | None = None
    watch_decimal: DecimalMark | None = None
    watch_encoding: str | None = None
    watch_sheet: str | None = None

    metrics_host: str = "127.0.0.1"
    metrics_port: int | None = Field(None, ge=1, le=65_535)

    @field_validator(*_PATHS)
    @classmethod
    def _make_absolute(cls, path: Path | None) -> Path | None:
        if path is not None and "\0" in str(path):
            raise ValueError("a path cannot hold a NUL character")
        return path and _absolute(path)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url := url.strip())
        plain = url.isprintable() and not (" " in url or parts.query or parts.fragment or "@" in parts.netloc)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not plain:
            raise ValueError("expected the API's address alone, such as https://beatfold.example.org")
        parts.hostname.encode("idna")  # raises for a name that could never be looked up
        return parts.geturl().rstrip("/")

    @field_validator("movesense_acceleration_hz")
    @classmethod
    def _check_rate(cls, rate_hz: int) -> int:
        if rate_hz not in _MOVESENSE_RATES_HZ:
            raise ValueError(f"expected one of {', '.join(map(str, _MOVESENSE_RATES_HZ))}")
        return rate_hz

    @field_validator("watch_animal")
    @classmethod
    def _can_be_uploaded(cls, name: str | None) -> str | None:
        if name is not None and not (name.strip() and name.isprintable()):
            raise ValueError(f"expected printable characters{unseen_character(name)}")
        return name

    @field_validator("watch_animal_pattern")
    @classmethod
    def _check_pattern(cls, pattern: re.Pattern[str] | None) -> re.Pattern[str] | None:
        if pattern is not None and pattern.groups != 1:
            raise ValueError("expected one group in parentheses, around the animal's id")
        return pattern

    @field_validator("watch_channels", mode="before")
    @classmethod
    def _parse_variable(cls, channels: object) -> object:
        return json.loads(channels) if isinstance(channels, str) else channels

    @field_validator(*SETTING_OF_FLAG.values())
    @classmethod
    def _check_reading(cls, value: Any, info: ValidationInfo) -> Any:
        try:
            ReadOptions(**{str(info.field_name).removeprefix("watch_"): value})
        except SettingsError as error:
            raise ValueError(re.sub(r"^--\S+", "it", str(error))) from None
        return value

    @field_validator("watch")
    @classmethod
    def _check_watch(cls, watch: Path | None, info: ValidationInfo) -> Path | None:
        if watch is not None and info.data.get("data_dir", Path()).is_relative_to(watch):
            raise ValueError("the data folder lies inside it, so the gateway would take its own spool")
        return watch

    def read_options(self) -> ReadOptions:
        return ReadOptions(
            **{name.removeprefix("watch_"): getattr(self, name) for name in SETTING_OF_FLAG.values()}
        )

    def api_access(self) -> tuple[str, str]:
        """The URL and the token. Only the daemon needs them, so only it asks."""
        if self.url is None:
            raise SettingsError(f"the API's address is not set: give --url, {PREFIX}URL, or url in --config")
        if self.token is not None:
            token = self.token.get_secret_value().strip()
        elif self.token_file is not None:
            token = _read_text(self.token_file).strip()
        else:
            raise SettingsError(
                f"no token is set: give {PREFIX}TOKEN, or token_file in --config; "
                "`beatfold token create --role gateway` makes one"
            )

        if not _TOKEN.fullmatch(token):
            raise SettingsError("the token is empty, or has spaces or characters that no token has")
        return self.url, token


def load_settings(file: Path | None = None, **flags: object) -> GatewaySettings:
    """Flags that are None were not given. An error names the setting and its source, never its value."""
    file = file or _file_by_default()
    fields = GatewaySettings.model_fields
    variables = {name: os.environ.get(PREFIX + name.upper()) or None for name in fields}
    layers: list[tuple[Mapping[str, object], Callable[[str], str]]] = [
        (_read_file(file) if file else {}, lambda name: f"{name} in {file}"),
        (variables, lambda name: PREFIX + name.upper()),
        (flags, lambda name: "--" + name.replace("_", "-")),
    ]

    values: dict[str, object] = {}
    sources: dict[str, str] = {}
    for layer, source_of in layers:
        given = {name: value for name, value in layer.items() if value is not None}
        if "token_file" in given:
            values.pop("token", None)
        values |= given
        sources |= {name: source_of(name) for name in given}

    try:
        return GatewaySettings.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ")
        raise SettingsError(f"{sources[str(first['loc'][0])]} is invalid: {reason}") from None


def _file_by_default() -> Path | None:
    if named := os.environ.get(PREFIX + "CONFIG"):
        return Path(named)
    return DEFAULT_FILE if os.path.exists(DEFAULT_FILE) else None  # noqa: PTH110  (Path's raises without access)


def _read_file(file: Path) -> dict[str, object]:
    text = _read_text(file)
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{file} is not valid TOML: {error}{_hint(text, str(error))}") from None

    for name, value in values.items():
        if name not in GatewaySettings.model_fields:
            raise SettingsError(f"{file} has the unknown setting {name!r}{_suggestion(name, value)}")
        if isinstance(value, bool) and GatewaySettings.model_fields[name].annotation is not bool:
            raise SettingsError(f"{name} in {file} is invalid: it cannot be true or false")
        if name in _PATHS and isinstance(value, str):
            if not value.strip() or not value.isprintable():
                raise SettingsError(f"{name} in {file} is invalid: expected a path; write \\ as / or as \\\\")
            values[name] = file.parent / os.path.expanduser(value)  # noqa: PTH111
    return values


def _suggestion(name: str, value: object) -> str:
    if isinstance(value, dict):
        return "; settings stand at the top, under no [heading]"
    near = difflib.get_close_matches(name.lower(), GatewaySettings.model_fields, n=1)
    return f"; did you mean {near[0]!r}?" if near else ""


def _hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    if unseen := unseen_character(line):
        return unseen
    if re.search("[“”„‘’]", line):
        return "; use straight quotes, not curly ones"
    if re.search(r"=\s*\d+,\d", line):
        return "; write numbers with a decimal point"
    if "\\" in line:
        return "; put text with a backslash in 'single quotes'"
    if re.search(r"=\s*[^\s\"'\[{]", line):
        return '; text needs "quotes"'
    return ""


def _read_text(file: Path) -> str:
    try:
        with file.open("rb") as opened:
            content = opened.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {file}: {error.strerror or describe(error)}") from None
    if len(content) > _MAX_FILE_BYTES:
        raise SettingsError(f"{file} is too large for settings; the limit is {_MAX_FILE_BYTES} bytes")

    try:
        decoded = decode_text(content)
    except FormatError as error:
        raise SettingsError(f"cannot read {file}: {error}") from None
    if decoded.encoding.guessed:
        logger.warning("%s is not UTF-8, and is read as Windows-1252", file)
    return decoded.text


def _absolute(path: Path) -> Path:
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111  (Path's raises without a home)
