import socket
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme
from sqlalchemy import select

from beatfold.formats import container
from beatfold.formats.reading import read
from beatfold.settings import Settings
from beatfold.store.auth import tokens
from beatfold.store.db.tables import core
from beatfold.store.recordings import catalog
from beatfold.wire import Receipt
from beatfold_cli.service import running_service


@pytest.fixture
def edf(tmp_path, pig_edf):
    pig_edf(tmp_path / "pig.edf", 5)
    return tmp_path / "pig.edf"


@pytest.fixture
def service(database_url, monkeypatch):
    with running_service(Settings(database_url=database_url, port=0), with_workers=False) as service:
        with service.engine.begin() as connection:
            monkeypatch.setenv(
                "BEATFOLD_TOKEN", tokens.create(connection, tokens.NewToken(role="admin")).secret
            )
        monkeypatch.setenv("BEATFOLD_URL", service.url)
        yield service


def stored(service):
    with service.engine.connect() as connection:
        rows = connection.execute(select(core.recordings).order_by(core.recordings.c.recorded_at)).all()
        return [(row, container.decode(catalog.container(connection, row.id))) for row in rows]


@contextmanager
def stand_in(*statuses, authority=None):
    """A server that answers with each status in turn. With 201 goes a true receipt."""
    answers = iter(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            recording = container.decode(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(status := next(answers))
            self.send_header("Retry-After", "1" if status == 429 else "")
            self.end_headers()
            receipt = Receipt(id=recording.id, status="created", animal="p")
            self.wfile.write(receipt.model_dump_json().encode() if status == 201 else b"<p>Please log in")

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if authority:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            authority.issue_cert("127.0.0.1").configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            url = f"{'https' if authority else 'http'}://127.0.0.1:{server.server_port}"
            yield ["--animal", "p", "--recorded-at", "2026-03-01T10:00Z", "--token", "t", "--url", url]
        finally:
            server.shutdown()


def test_a_file_without_a_time_arrives_sample_for_sample_and_only_once(service, edf, run_here):
    first = run_here("upload", edf, "--animal", "Pig 7")
    edf.touch()
    again = run_here("upload", edf, "--animal", "Pig 7")

    ((row, recording),) = stored(service)
    assert (first.status, again.status) == (0, 0) and "already stored" in again.out[0]
    assert len(first.err) == 1 and "--recorded-at" in first.err[0]
    assert (row.animal_id, row.time_uncertain) == ("Pig 7", True)
    assert recording.content_digest == read(edf).content_digest


def test_a_long_file_arrives_in_windows_though_another_fails(service, tmp_path, pig_edf, run_here):
    pig_edf(tmp_path / "long.edf", 70, ecg_alone=True)
    (tmp_path / "empty.edf").touch()

    run = run_here("upload", tmp_path, "--animal", "p", "--recorded-at", "2026-03-01T10:00+01:00")

    assert (run.status, len(run.err)) == (1, 1) and "3 windows stored" in run.out[0]
    assert [f"{row.recorded_at:%T}" for row, _ in stored(service)] == ["09:00:00", "09:00:30", "09:01:00"]


def test_a_wrong_token_is_one_line_for_all_files(service, edf, run_here):
    run = run_here("upload", edf, edf, "--animal", "p", "--token", "wrong-secret")

    (line,) = run.err
    assert run.status == 1 and "401" in line and "1 more not tried" in line and "wrong-secret" not in line


def test_an_api_that_is_not_there_is_one_line(edf, run_here):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        run = run_here("upload", edf, "--animal", "p", "--token", "t", "--url", url)

    assert (run.status, len(run.err)) == (1, 1) and f"{url[7:]} cannot be reached" in run.err[0]


def test_an_address_with_a_path_and_a_time_in_the_future_are_pointed_out(service, edf, run_here):
    astray = run_here("upload", edf, "--animal", "p", "--url", f"{service.url}/v1")
    mistyped = run_here("upload", edf, "--animal", "p", "--recorded-at", "2062-03-01T10:00Z")

    assert astray.status == 1 and "does not end in /v1" in astray.err[0]
    assert mistyped.status == 0 and "in the future" in mistyped.err[0]


def test_a_pause_that_the_api_asks_for_is_sat_out_and_a_login_page_is_no_receipt(edf, run_here):
    with stand_in(429, 201, 200) as flags:
        patient, misled = run_here("upload", edf, *flags), run_here("upload", edf, *flags)

    assert (patient.status, patient.err) == (0, [])
    assert (misled.status, misled.out) == (1, []) and "login page" in misled.err[0]


def test_a_private_authority_is_trusted_only_when_it_is_named(edf, tmp_path, run_here):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")

    with stand_in(201, authority=authority) as flags:
        unknown = run_here("upload", edf, *flags)
        named = run_here("upload", edf, *flags, "--ca-file", tmp_path / "ca.pem")

    assert unknown.status == 1 and "certificate" in unknown.err[0]
    assert named.status == 0


@pytest.mark.parametrize(
    ("flag", "value", "named"),
    [
        ("--url", "no address", "--url"),
        ("--recorded-at", "yesterday", "--recorded-at"),
        ("--recorded-at", "01/02/2026 10:00", "--date-order"),
        ("--animal", " ", "animal id"),
        ("--ca-file", "none.pem", "none.pem"),
    ],
)
def test_a_wrong_flag_is_one_line(edf, run_here, flag, value, named):
    with stand_in() as flags:
        run = run_here("upload", edf, *flags, flag, value)

    assert (run.status, len(run.err)) == (1, 1) and named in run.err[0]
