"""uvicorn in a thread, so that the caller keeps the signals and decides when to stop."""

import os
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from beatfold.errors import BeatfoldError, SettingsError
from beatfold.settings import Settings

_GRACE_S = 5

# Longer than a proxy's usual 60 s, so that it never reuses a connection that is being closed.
_KEEP_ALIVE_S = 75


@contextmanager
def listening(settings: Settings) -> Iterator[socket.socket]:
    """Take the port. Done first, this fails before anything slow has started."""
    place = f"{settings.host} port {settings.port}"
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, _, protocol, _, address = min(found, key=lambda choice: choice[0] != socket.AF_INET)
    except (OSError, UnicodeError):
        raise SettingsError(f"cannot listen on {place}: there is no such host") from None

    try:
        bound = socket.create_server(address[:2], family=family)
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise SettingsError(
            f"cannot listen on {place}: {cause}; choose another with --host or --port"
        ) from None

    # asyncio turns Nagle's algorithm off only on a socket that says it is TCP. Left on, it adds 40 ms.
    with socket.socket(family, socket.SOCK_STREAM, protocol, bound.detach()) as listener:
        yield listener


class Server:
    """Serves inside a `with` block. Requests in hand get a few seconds to finish."""

    def __init__(self, app: FastAPI, listener: socket.socket, settings: Settings) -> None:
        # No access log: it would hold query strings, and a sign-in link has a secret there.
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level="warning",
            access_log=False,
            server_header=False,
            ws="none",
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_GRACE_S,
            ssl_certfile=settings.tls_cert_file,
            ssl_keyfile=settings.tls_key_file,
        )
        try:
            config.load()
        except (ssl.SSLError, OSError) as error:
            raise SettingsError(f"cannot use BEATFOLD_TLS_CERT_FILE and its key: {error}") from None

        host, port = listener.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"{'https' if config.ssl else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), name="api", daemon=True)

    def __enter__(self) -> "Server":
        self._thread.start()
        while not self._server.started:
            if not self.is_running():
                raise BeatfoldError("the API did not start; the log has the cause")
            time.sleep(0.01)
        return self

    def __exit__(self, *_: object) -> None:
        self.begin_stopping()
        self._thread.join(_GRACE_S + 1)

    def is_running(self) -> bool:
        return self._thread.is_alive()

    def begin_stopping(self) -> None:
        self._server.should_exit = True
