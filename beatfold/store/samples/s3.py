"""Containers as objects in S3, or in a server that speaks its protocol."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

import obstore.exceptions
from obstore.store import S3Store

from beatfold.errors import SettingsError
from beatfold.store.db.errors import StoreOutageError

# A request and its retries end well before a worker's idle transaction does, after 60 s.
_CONNECT_TIMEOUT = timedelta(seconds=3)
_REQUEST_TIMEOUT = timedelta(seconds=20)
_RETRY_WITHIN = timedelta(seconds=5)
_RETRIES = 2

# Each set of variables is enough for the client: static keys, or a role on Kubernetes or ECS.
_CREDENTIALS = (
    {"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"},
    {"AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"},
    {"AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"},
    {"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"},
)


def client_options(environment: Mapping[str, str]) -> dict[str, Any]:
    """The client's keywords for the usual `AWS_*` variables. Raises `SettingsError` if they name no account.

    With no credentials, the client would ask the cloud's metadata address for some, and hang where there is
    none. So that has to be asked for.
    """
    given = {name: value for name, value in environment.items() if value}
    may_ask_host = given.get("BEATFOLD_SAMPLES_INSTANCE_ROLE", "").lower() == "true"
    if not (may_ask_host or any(names <= set(given) for names in _CREDENTIALS)):
        raise SettingsError(
            "samples in S3 need AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
            "or BEATFOLD_SAMPLES_INSTANCE_ROLE=true on a cloud host that has a role"
        )

    names = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
    endpoint = next((given[name] for name in names if name in given), None)
    if endpoint and not re.match(r"https?://[^/\s]", endpoint):
        raise SettingsError("AWS_ENDPOINT_URL is invalid; expected https://HOST or http://HOST:PORT")

    return {
        "client_options": {
            "allow_http": bool(endpoint and endpoint.startswith("http://")),
            "connect_timeout": _CONNECT_TIMEOUT,
            "timeout": _REQUEST_TIMEOUT,
        },
        "retry_config": {"max_retries": _RETRIES, "retry_timeout": _RETRY_WITHIN},
    }


class BucketStore:
    def __init__(self, bucket: str, prefix: str) -> None:
        self._name = f"s3://{bucket}/{prefix}".rstrip("/")
        options = client_options(os.environ)

        # The client reads the environment itself, and would take an empty variable for a value.
        for name in [name for name, value in os.environ.items() if name.startswith("AWS_") and not value]:
            os.environ.pop(name, None)
        try:
            self._client = S3Store(bucket, prefix=prefix or None, **options)
        except (obstore.exceptions.BaseError, ValueError) as error:
            raise SettingsError(f"cannot use {self._name}: {_cause(error)}") from None

    def is_set_up(self) -> bool:
        return True

    def set_up(self) -> None:
        """The bucket is its owner's to create, with the region, encryption and versioning that they want."""

    def put(self, key: str, content: bytes) -> None:
        # In one request, since an interrupted multipart upload would leave parts that no listing shows.
        with self._outages(missing_too=True):
            self._client.put(key, content, use_multipart=False)

    def get(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError), self._outages():
            return self._client.get(key).bytes().to_bytes()
        return None

    def size(self, key: str) -> int | None:
        with suppress(FileNotFoundError), self._outages():
            return self._client.head(key)["size"]
        # The answer to HEAD does not say whether it is the object or the bucket that is missing.
        return None if (content := self.get(key)) is None else len(content)

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError), self._outages():
            self._client.delete(key)

    def keys(self) -> Iterator[str]:
        with self._outages(missing_too=True):
            for page in self._client.list(chunk_size=1000):
                yield from (each["path"] for each in page)

    @contextmanager
    def _outages(self, *, missing_too: bool = False) -> Iterator[None]:
        try:
            yield
        except (obstore.exceptions.BaseError, OSError) as error:
            # A proxy in front of a server that is down may answer 404 too, so only S3's own word counts.
            says = str(error)
            is_missing = isinstance(error, FileNotFoundError) and ("NoSuchKey" in says or " HEAD " in says)
            if is_missing and not missing_too:
                raise
            raise StoreOutageError(f"cannot use {self._name}: {_cause(error)}") from error


def _cause(error: Exception) -> str:
    """One line. The client's own text runs to dozens, and may quote the request's signature."""
    says = str(error)
    if code := re.search(r"<Code>(\w+)</Code>", says):
        return f"the server answered {code[1]}"
    if status := re.search(r"status code: (\d{3})", says):
        return f"the server answered {status[1]}"
    if reason := re.search(r'message: "([^"]+)"|(TimedOut)', says):
        return reason[1] or "the server did not answer in time"
    return says.partition("\n")[0]
