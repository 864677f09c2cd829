"""The service's settings, read from `BEATFOLD_*` variables. A command's flags take precedence."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar
from urllib.parse import quote, unquote, urlsplit

import pydantic_settings
from pydantic import Field, FilePath, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from beatfold.errors import SettingsError

AnySettings = TypeVar("AnySettings", bound=BaseSettings)


class EnvironmentSettings(BaseSettings):
    """Settings from the environment. An empty variable counts as one that is not set."""

    model_config = SettingsConfigDict(
        env_prefix="BEATFOLD_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "beatfold"


def normal_samples_url(url: str) -> str:
    """One spelling for each place, since the database knows a store by its URL. Raises `ValueError`."""
    parts = urlsplit(url)
    segments = [segment for segment in unquote(parts.path).split("/") if segment]
    is_bucket = parts.scheme == "s3" and re.fullmatch(r"[A-Za-z0-9][\w.-]{1,254}", parts.netloc, re.ASCII)
    is_folder = parts.scheme == "file" and not parts.netloc and parts.path.startswith("/") and segments
    is_plain = (
        not {"?", "#"} & set(url) and not {".", ".."} & set(segments) and "".join(segments).isprintable()
    )
    if not (is_plain and (is_bucket or is_folder)):
        raise ValueError("expected s3://BUCKET/PREFIX or file:///FOLDER")
    return "/".join([f"{parts.scheme}://{parts.netloc}", *map(quote, segments)])


class Settings(EnvironmentSettings):
    """Where the database is, where the API listens, and what it refuses."""

    database_url: SecretStr | None = None
    data_dir: Path = Field(default_factory=_default_data_dir)
    pool_size: int = Field(8, ge=1, le=32)
    # Where new samples go. None keeps them in Postgres.
    samples_url: str | None = None

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65_535)
    tls_cert_file: FilePath | None = None
    tls_key_file: FilePath | None = None

    # Samples may take 32 MiB, and noise does not compress.
    max_upload_bytes: int = Field(33 << 20, ge=1024, le=512 << 20)
    # For each token. A gateway that drains a backlog stays far below it.
    requests_per_minute: int = Field(30_000, ge=1)
    failed_sign_ins_per_minute: int = Field(600, ge=1)

    # The sites whose pages may call the API from a browser, with commas between them.
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, given: object) -> object:
        """A browser sends its origin in lower case, and with neither a path nor the scheme's usual port."""
        if not isinstance(given, str):
            return given
        origins = [origin.lower().rstrip("/") for origin in given.replace(",", " ").split()]
        if not all(re.fullmatch(r"\*|https?://[\w.:\[\]-]+", origin) for origin in origins):
            raise ValueError("expected origins such as https://tools.example.org, with commas between them")
        return [origin.removesuffix(":443" if origin.startswith("https") else ":80") for origin in origins]

    @field_validator("data_dir")
    @classmethod
    def _make_absolute(cls, path: Path) -> Path:
        return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111  (Path's raises without a home)

    @field_validator("samples_url")
    @classmethod
    def _normalise(cls, url: str | None) -> str | None:
        return url and normal_samples_url(url)

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.tls_key_file and not self.tls_cert_file:
            raise ValueError("BEATFOLD_TLS_KEY_FILE is set, but BEATFOLD_TLS_CERT_FILE is not")
        return self


def load(kind: type[AnySettings], **flags: Any) -> AnySettings:
    """Read settings, with the flags that were given. An error names the setting but not its value."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return kind(**given)
    except pydantic_settings.SettingsError as error:
        raise SettingsError(f"a setting cannot be read: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ")
        if not first["loc"]:
            raise SettingsError(reason) from None

        name = str(first["loc"][0])
        source = (
            f"--{name.replace('_', '-')}"
            if name in given
            else (kind.model_config["env_prefix"] + name).upper()
        )
        raise SettingsError(f"{source} is invalid: {reason}") from None
