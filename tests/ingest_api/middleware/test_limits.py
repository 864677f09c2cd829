"""Against a real server, since the point is what is read from the socket."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection, HTTPResponse

import httpx
import trustme

from beatfold.formats import container
from ingest_api.middleware import body_limit
from ingest_api.middleware.rate_limit import RateLimit


def answer_to_unfinished(client, path, headers, body=b""):
    headers = {"Host": "test", "Authorization": client.headers["Authorization"], **headers}
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    with socket.create_connection((client.base_url.host, client.base_url.port), timeout=60) as link:
        link.sendall(f"POST {path} HTTP/1.1\r\n{head}\r\n".encode() + body)
        with HTTPResponse(link) as answer:
            answer.begin()
            assert answer.headers["connection"] == "close"
            return json.loads(answer.read())


def test_a_refusal_does_not_wait_for_the_body(serve, monkeypatch):
    client = serve(max_upload_bytes=2048)
    chunk = b"1000\r\n" + b"x" * 0x1000 + b"\r\n"
    cases = [
        ("/v1/recordings", {"Content-Length": 10**12}, b"", 413, "2048 bytes"),
        ("/v1/recordings", {"Transfer-Encoding": "chunked"}, chunk, 413, "2048 bytes"),
        ("/v1/animals", {"Content-Length": 2**20 + 1}, b"", 413, "1048576 bytes"),
        ("/v1/animals", {"Transfer-Encoding": "chunked"}, chunk * 257, 413, "1048576 bytes"),
        ("/v1/animals", {"Content-Length": 100, "Authorization": "Bearer wrong"}, b"", 401, "unknown"),
    ]
    for path, headers, body, status, cause in cases:
        problem = answer_to_unfinished(client, path, headers, body)
        assert problem["status"] == status and cause in problem["detail"]

    monkeypatch.setattr(body_limit, "STALL_TIMEOUT_S", 0.1)
    assert answer_to_unfinished(client, "/v1/recordings", {"Content-Length": 100}, b"half")["status"] == 408


def test_a_client_that_sends_everything_first_still_reads_the_refusal(serve, monkeypatch):
    monkeypatch.setattr(body_limit, "_LINGER_S", 60)
    client = serve(max_upload_bytes=2048)
    connection = HTTPConnection(client.base_url.host, client.base_url.port, timeout=60)
    connection.request(
        "POST", "/v1/recordings", bytes(20_000_000), {"Authorization": client.headers["Authorization"]}
    )
    assert connection.getresponse().status == 413
    connection.close()


def test_each_token_has_its_own_rate_and_guesses_hold_back_no_known_token(serve):
    client = serve(requests_per_minute=2, failed_sign_ins_per_minute=1)
    other = {"Authorization": "Bearer " + client.post("/v1/tokens", json={"role": "viewer"}).json()["secret"]}
    assert client.get("/v1/animals", headers=other).status_code == 200

    guesses = [client.get("/v1/animals", headers={"Authorization": f"Bearer {guess}"}) for guess in "ab"]
    assert [answer.status_code for answer in guesses] == [401, 429]

    answers = [client.get("/v1/animals") for _ in range(2)]
    assert [answer.status_code for answer in answers] == [200, 429]
    assert 0 < int(answers[1].headers["retry-after"]) <= 30
    assert client.get("/v1/animals", headers=other).status_code == 200


def test_an_allowance_comes_back_with_time_and_does_not_pile_up():
    now = [0.0]
    limit = RateLimit(30, clock=lambda: now[0])
    for idle_s in (0, 3600):
        now[0] += idle_s
        for _ in range(30):
            assert limit.wait_s("a") == 0
            limit.spend("a")
        assert limit.wait_s("a") == 2

    now[0] += 2
    assert limit.wait_s("a") == 0


def test_more_requests_than_threads_or_connections_all_succeed(serve, small_recording):
    client = serve(pool_size=2)

    def work(number):
        upload = client.post("/v1/recordings", content=container.encode(small_recording(number, animal="A")))
        return upload.status_code, client.get("/v1/animals/A").status_code

    with ThreadPoolExecutor(60) as pool:
        assert set(pool.map(work, range(60))) == {(201, 200)}


def test_an_outage_is_a_503_that_passes_and_logs_no_secret(serve, postgres, engine, small_recording, caplog):
    caplog.set_level("DEBUG")
    client, content, name = serve(), container.encode(small_recording()), engine.url.database

    with postgres.connect() as server:
        server.exec_driver_sql(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        server.exec_driver_sql(
            f"SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname = '{name}'"
        )

        refused = client.post("/v1/recordings", content=content)
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "5")
        assert [client.get(path).status_code for path in ("/healthz", "/readyz", "/v1/animals")] == [
            200,
            503,
            503,
        ]
        server.exec_driver_sql(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")

    assert client.post("/v1/recordings", content=content).status_code == 201
    assert "the database is unavailable" in caplog.text
    assert client.headers["Authorization"].split()[1] not in caplog.text


def test_nothing_is_acknowledged_that_failed_to_commit(serve, engine, small_recording):
    with engine.begin() as connection:
        for table in ("animals", "containers"):
            connection.exec_driver_sql(
                f"CREATE CONSTRAINT TRIGGER at_commit AFTER INSERT ON {table} INITIALLY DEFERRED "
                "FOR EACH ROW EXECUTE FUNCTION refuse_change()"
            )
    client = serve()

    for answer in (
        client.post("/v1/animals", json={"id": "A"}),
        client.post("/v1/recordings", content=container.encode(small_recording())),
    ):
        assert (answer.status_code, answer.json()["code"]) == (500, "internal_error")
        assert "append-only" not in answer.text


def test_it_serves_tls_when_given_a_certificate(serve, tmp_path):
    authority, context = trustme.CA(), httpx.create_ssl_context(trust_env=False)
    authority.configure_trust(context)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")

    client = serve(verify=context, tls_cert_file=tmp_path / "server.pem")
    assert (client.base_url.scheme, client.get("/readyz").status_code) == ("https", 200)
