"""An S3 server on loopback for tests and benchmarks: moto, behind a relay that can be cut.

Moto keeps its objects in memory, so it is never stopped. To a client, cutting the relay is the same as a kill
of a server with a disk: open connections break in mid-request, and new ones are refused.
"""

import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

import httpx

_KEY = "beatfold-test"
# Moto checks no signature, but it takes a request with none for an anonymous one.
_AUTHORIZATION = f"AWS4-HMAC-SHA256 Credential={_KEY}/20260101/us-east-1/s3/aws4_request, Signature=0"

# It ends when its input closes, so it never outlives the process that started it.
_SERVER = """
import logging, os, sys, threading
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server

logging.disable()
server = make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=True)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.server_port, flush=True)
sys.stdin.read()
os._exit(0)
"""


class LocalS3:
    def __init__(self) -> None:
        self._listener: socket.socket | None = None
        self._connections: set[socket.socket] = set()
        self._port = 0

        keys = {"AWS_ACCESS_KEY_ID": _KEY, "AWS_SECRET_ACCESS_KEY": _KEY, "AWS_REGION": "us-east-1"}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=keys | {"AWS_EC2_METADATA_DISABLED": "true"},
        )
        self._moto = ("127.0.0.1", int(self.process.stdout.readline()))
        self._client = httpx.Client(
            base_url="http://{}:{}".format(*self._moto),
            headers={"Authorization": _AUTHORIZATION},
            trust_env=False,
            timeout=120,
        )
        self.bring_up()
        # What a client needs, so that it looks for no default address and no credentials.
        self.environment = keys | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._port}"}

    def request(self, method: str, path: str, content: bytes | None = None) -> httpx.Response:
        """Straight to the server, even while the relay is cut."""
        return self._client.request(method, path, content=content).raise_for_status()

    def take_down(self) -> None:
        listener, self._listener = self._listener, None
        for each in filter(None, [listener, *self._connections]):
            _close(each)

    def bring_up(self) -> None:
        while self._listener is None:
            try:
                self._listener = socket.create_server(("127.0.0.1", self._port))
            except OSError:  # an outgoing connection has the port for a moment
                time.sleep(0.1)
            else:
                self._port = self._listener.getsockname()[1]
                threading.Thread(target=self._accept, args=[self._listener], daemon=True).start()

    def close(self) -> None:
        self.take_down()
        self._client.close()
        self.process.communicate()

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            while True:
                ends = (listener.accept()[0], socket.create_connection(self._moto))
                for each in ends:
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._connections.update(ends)
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._pipe, args=pair, daemon=True).start()

    def _pipe(self, source: socket.socket, target: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(1 << 18):
                target.sendall(data)
        self._connections.discard(target)
        _close(target)


def _close(end: socket.socket) -> None:
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)  # wakes a thread that is reading or accepting
    end.close()
