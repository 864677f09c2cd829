"""TLS and SASL in front of the mock broker, which has neither."""

import base64
import hashlib
import hmac
import socket
import struct
import threading
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

SASL_HANDSHAKE, SASL_AUTHENTICATE = 17, 36
AUTHENTICATION_FAILED = 58


class GuardedBroker(ThreadingTCPServer):
    """Passes a client on to the broker. With an `account`, a name and a password, it must sign in first."""

    daemon_threads = True

    def __init__(self, mock, tls, account=None):
        super().__init__(("127.0.0.1", 0), _Client)
        host, port = mock.brokers.split(":")
        self.upstream, self.tls, self.account = (host, int(port)), tls, account
        self.brokers = f"127.0.0.1:{self.server_address[1]}"
        mock.advertise(*self.server_address)
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class _Client(BaseRequestHandler):
    def handle(self):
        with (
            suppress(OSError, struct.error),
            self.server.tls.wrap_socket(self.request, server_side=True) as self.client,
            socket.create_connection(self.server.upstream) as self.broker,
        ):
            if self.server.account is None or self.authenticate():
                while True:
                    send(self.broker, receive(self.client))
                    send(self.client, receive(self.broker))

    def authenticate(self):
        send(self.broker, receive(self.client))
        send(self.client, with_sasl(receive(self.broker)))

        mechanism = self.read(SASL_HANDSHAKE)
        self.answer(struct.pack(">hi", 0, 1) + mechanism)

        first = self.read(SASL_AUTHENTICATE)[4:].decode()
        if mechanism[2:] == b"PLAIN":
            last = b"" if tuple(first.split("\0")[1:]) == self.server.account else None
        else:
            last = self.scram(first.removeprefix("n,,"), "sha" + mechanism[-3:].decode())
        self.challenge(last or b"", AUTHENTICATION_FAILED if last is None else 0)
        return last is not None

    def scram(self, first, digest):
        """RFC 5802. Gives the server's last message, or None if the client's proof is wrong."""
        name, password = self.server.account
        fields = dict(field.split("=", 1) for field in first.split(","))
        offer = f"r={fields['r']}ours,s={base64.b64encode(b'salt').decode()},i=4096"
        self.challenge(offer.encode())

        final, _, proof = self.read(SASL_AUTHENTICATE)[4:].decode().partition(",p=")
        transcript = f"{first},{offer},{final}".encode()
        salted = hashlib.pbkdf2_hmac(digest, password.encode(), b"salt", 4096)
        key = hmac.digest(salted, b"Client Key", digest)
        signature = hmac.digest(hashlib.new(digest, key).digest(), transcript, digest)

        expected = bytes(a ^ b for a, b in zip(key, signature, strict=True))
        if (fields["n"], base64.b64decode(proof)) != (name, expected):
            return None
        return b"v=" + base64.b64encode(
            hmac.digest(hmac.digest(salted, b"Server Key", digest), transcript, digest)
        )

    def read(self, expected_key):
        request = receive(self.client)
        key, _, self.correlation, name_length = struct.unpack_from(">hhih", request)
        if key != expected_key:
            raise ConnectionRefusedError("the client has not signed in")
        return request[10 + name_length :]

    def answer(self, body):
        send(self.client, struct.pack(">i", self.correlation) + body)

    def challenge(self, message, error=0):
        self.answer(struct.pack(">hhi", error, -1, len(message)) + message)


def with_sasl(versions):
    """The broker's answer to ApiVersions, with the two requests of SASL among them."""
    (count,) = struct.unpack_from(">i", versions, 6)
    added = struct.pack(">6h", SASL_HANDSHAKE, 1, 1, SASL_AUTHENTICATE, 0, 0)
    end = 10 + 6 * count
    return versions[:6] + struct.pack(">i", count + 2) + versions[10:end] + added + versions[end:]


def receive(peer):
    (length,) = struct.unpack(">i", _exactly(peer, 4))
    return _exactly(peer, length)


def send(peer, frame):
    peer.sendall(struct.pack(">i", len(frame)) + frame)


def _exactly(peer, length):
    data = b""
    while len(data) < length:
        if not (part := peer.recv(length - len(data))):
            raise ConnectionResetError
        data += part
    return data
