import base64
import hashlib
import hmac
import json
import threading
import time
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from sqlalchemy import func, update

from beatfold.longitudinal.alerts.episodes import Episode
from beatfold.store.alerts import deliveries, records
from beatfold.store.db.tables import history as tables
from beatfold.store.db.tables.work import outbox as outbox_table
from beatfold.store.jobs import outbox
from workers import webhooks


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.requests.append((self.path, self.headers, body))
        if self.path == "/slow":
            self.server.finished.wait(30)
            return

        self.send_response(self.server.statuses.pop(0) if self.server.statuses else 204)
        self.send_header("location", "/elsewhere")
        self.send_header("content-length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.requests, server.statuses, server.finished = [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


@pytest.fixture
def hook(client, receiver, lab):
    lab.animal()
    return client.post("/v1/webhooks", json={"url": f"{receiver.url}/hook?key=hush"}).json()


def find_episodes(lab, *start_hours):
    starts = [lab.start + timedelta(hours=hour) for hour in start_hours]
    found = [Episode(started_at=at, ended_at=None, peak_at=at, peak_index=5, drivers=()) for at in starts]
    records.reconcile(lab.connection, "pig", found)


def deliver_later(lab):
    """Deliver, as if every pause were over."""
    waiting = update(tables.deliveries).where(tables.deliveries.c.due_at.is_not(None))
    lab.connection.execute(waiting.values(due_at=func.now()))
    return webhooks.deliver_due(lab.connection.engine)


def latest_delivery(client, hook):
    return client.get(f"/v1/webhooks/{hook['id']}/deliveries").json()["items"][0]


def test_an_alert_is_sent_with_a_signature_that_the_secret_verifies(client, lab, receiver, hook):
    lab.fall_ill("pig", every_h=6)
    assert deliver_later(lab) == 1

    ((path, headers, body),) = receiver.requests
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    digest = hmac.new(base64.b64decode(hook["secret"][6:]), signed, hashlib.sha256).digest()
    assert headers["webhook-signature"] == "v1," + base64.b64encode(digest).decode()
    assert abs(int(headers["webhook-timestamp"]) - time.time()) < 120
    assert path == "/hook?key=hush"
    assert json.loads(body) == {"type": "alert.raised", "data": client.get("/v1/alerts").json()["items"][0]}


def test_an_alert_is_sent_once_however_it_is_recomputed(lab, receiver, hook):
    for start_hours in [(10,), (4,), (), (12,)]:
        find_episodes(lab, *start_hours)
        deliver_later(lab)
    assert len(receiver.requests) == 1

    find_episodes(lab, 1000)
    assert deliver_later(lab) == 1


def test_an_alert_waits_for_the_queue_and_is_not_sent_while_withdrawn(lab, receiver, hook):
    outbox.requeue(lab.connection, [lab.receive("pig", 0)])
    find_episodes(lab, 10)
    assert deliver_later(lab) == 0

    find_episodes(lab)
    lab.connection.execute(outbox_table.delete())
    assert deliver_later(lab) == 0

    find_episodes(lab, 11)
    assert deliver_later(lab) == 1


def test_a_queue_that_never_drains_does_not_hold_an_alert_for_long(lab, hook):
    outbox.requeue(lab.connection, [lab.receive("pig", 0)])
    find_episodes(lab, 10)
    lab.connection.execute(update(tables.deliveries).values(created_at=func.now() - deliveries.LONGEST_HOLD))
    assert deliver_later(lab) == 1


def test_a_failure_is_retried_after_a_pause_and_a_redirect_is_not_followed(client, lab, receiver, hook):
    receiver.statuses += [503, 307]
    find_episodes(lab, 10)

    outcomes = []
    for _ in range(3):
        assert deliver_later(lab) == 1
        assert webhooks.deliver_due(lab.connection.engine) == 0
        delivery = latest_delivery(client, hook)
        outcomes.append((delivery["state"], delivery["problem"]))

    assert outcomes == [
        ("pending", "it answered 503"),
        ("pending", "it answered 307, and redirects are not followed"),
        ("delivered", None),
    ]
    sent = {(path, headers["webhook-id"]) for path, headers, _ in receiver.requests}
    assert sent == {("/hook?key=hush", delivery["id"])}


def test_pauses_grow_and_outlast_a_weekend_before_a_delivery_is_given_up(client, lab, receiver, hook):
    pauses = [webhooks.pause_after(attempts) for attempts in range(1, webhooks.MAX_ATTEMPTS)]
    assert pauses[:10] == sorted(pauses[:10]) and max(pauses) <= timedelta(hours=1)
    assert sum(pauses, timedelta()) > timedelta(hours=64)

    receiver.statuses.append(500)
    find_episodes(lab, 10)
    lab.connection.execute(update(tables.deliveries).values(attempts=webhooks.MAX_ATTEMPTS - 1))
    assert (deliver_later(lab), deliver_later(lab)) == (1, 0)
    assert latest_delivery(client, hook)["state"] == "failed"


def test_a_receiver_that_hangs_costs_the_others_nothing(client, lab, receiver, hook, monkeypatch):
    monkeypatch.setattr(webhooks, "DEADLINE_S", 3)
    slow = client.post("/v1/webhooks", json={"url": f"{receiver.url}/slow"}).json()
    find_episodes(lab, 10)

    assert deliver_later(lab) == 2
    assert latest_delivery(client, slow)["problem"] == "it did not answer within 3 s"
    assert latest_delivery(client, hook)["state"] == "delivered"


def test_the_claim_of_a_sender_that_died_is_taken_over(client, lab, hook):
    client.post(f"/v1/webhooks/{hook['id']}/test")
    (claim,) = deliveries.claim(lab.connection, 5)
    assert webhooks.deliver_due(lab.connection.engine) == 0

    assert deliver_later(lab) == 1
    deliveries.failed(lab.connection, claim, "it woke up late", timedelta())
    assert latest_delivery(client, hook)["state"] == "delivered"


def test_a_webhook_gets_only_its_studys_alerts_and_none_once_deleted(client, lab, receiver, hook):
    lab.animal("other", study="elsewhere")
    for study in ("trial", "elsewhere"):
        client.post("/v1/webhooks", json={"url": f"{receiver.url}/{study}", "study": study})
    find_episodes(lab, 10)
    assert client.delete(f"/v1/webhooks/{hook['id']}").status_code == 204

    deliver_later(lab)
    assert [path for path, _, _ in receiver.requests] == ["/trial"]


def test_only_an_admin_sees_webhooks_and_nobody_sees_a_secret_twice(client, client_as, receiver, hook):
    viewer = client_as("viewer")
    assert viewer.get("/v1/webhooks").status_code == 403
    assert viewer.post("/v1/webhooks", json={"url": receiver.url}).status_code == 403

    assert hook["secret"] not in client.get("/v1/webhooks").text
    log = client.get("/v1/audit").text
    assert receiver.url in log and "hush" not in log and hook["secret"] not in log

    for url in ("no address", receiver.url.replace("http", "ftp"), receiver.url.replace("//", "//ana:word@")):
        assert client.post("/v1/webhooks", json={"url": url}).status_code == 422
    assert client.post("/v1/webhooks", json={"url": receiver.url, "study": "none"}).status_code == 404
