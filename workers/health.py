"""`GET /healthz` for a worker that runs without the API."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

from beatfold.errors import SettingsError


@contextmanager
def serving_health(host: str, port: int, problem: Callable[[], str | None]) -> Iterator[None]:
    """Answers 200, or 503 with the problem."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            if self.path != "/healthz":
                self.send_error(HTTPStatus.NOT_FOUND)
                return

            found = problem()
            self.send_response(HTTPStatus.SERVICE_UNAVAILABLE if found else HTTPStatus.OK)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{found or 'ok'}\n".encode())

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds, and are no news."""

    class Server(ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        allow_reuse_address = True
        daemon_threads = True

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise SettingsError(f"cannot listen on {host}:{port}: {error.strerror}") from None

    with server:
        threading.Thread(target=server.serve_forever, name="health", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
