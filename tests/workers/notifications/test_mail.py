"""Against aiosmtpd, on loopback."""

import asyncio
import email
import email.policy
import ssl
import subprocess
import threading
from contextlib import contextmanager
from datetime import timedelta
from types import SimpleNamespace

import pytest
from aiosmtpd.smtp import SMTP, AuthResult

from beatfold.errors import SettingsError
from beatfold.settings import load
from beatfold.store.alerts import notices
from workers.notifications.settings import NotificationSettings

PAGES = "https://beatfold.lab.example"


class Mailbox:
    def __init__(self):
        self.messages, self.replies = [], []

    async def handle_DATA(self, server, session, envelope):
        if self.replies:
            return self.replies.pop(0)
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.messages.append(
            SimpleNamespace(to=envelope.rcpt_tos, headers=message, text=message.get_content())
        )
        return "250 OK"


@contextmanager
def mail_server(implicit_tls=None, **options):
    mailbox, loop = Mailbox(), asyncio.new_event_loop()
    serving = loop.create_server(
        lambda: SMTP(mailbox, hostname="mail.test", loop=loop, **options), "127.0.0.1", 0, ssl=implicit_tls
    )
    server = loop.run_until_complete(serving)
    mailbox.address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield mailbox
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        server.close()
        for task in asyncio.all_tasks(loop):
            task.cancel()
        loop.run_until_complete(asyncio.sleep(0))
        loop.close()


@pytest.fixture
def mailbox():
    with mail_server() as mailbox:
        yield mailbox


@pytest.fixture
def recipient(client):
    created = client.post("/v1/mail-recipients", json={"address": "vet@lab.example"}).json()
    return f"/v1/mail-recipients/{created['id']}"


@pytest.fixture
def mail(deliver):
    return lambda url, **options: deliver(
        smtp_url=url, mail_from="beatfold@lab.example", public_url=PAGES, **options
    )


def outcome(client, recipient):
    latest = client.get(f"{recipient}/deliveries").json()["items"][0]
    return latest["state"], latest["problem"]


def test_an_urgent_alert_is_mailed_with_its_strip_and_then_repeated(lab, mailbox, recipient, mail):
    name = "Gris ø =?utf-8?q?=0ABcc:_x?="
    lab.animal(name, zone="Asia/Tokyo")
    (recording_id,) = lab.show_lately(name, "fibrillation")

    mail(f"smtp://{mailbox.address}")
    notices.repeat_unacknowledged(lab.connection, timedelta())
    mail(f"smtp://{mailbox.address}")

    first, second = mailbox.messages
    assert (first.to, first.headers["From"]) == (["vet@lab.example"], "beatfold@lab.example")
    assert first.headers["Subject"] == "[Beatfold] URGENT: Gris ø = ?utf-8?q?=0ABcc:_x?=, dangerous rhythm"
    assert f"{PAGES}/recordings/{recording_id}" in first.text
    assert "Ventricular fibrillation for 30 s." in first.text and "JST" in first.text
    assert "reminder 1" in second.headers["Subject"]


def test_a_refusal_is_tried_again_and_old_recordings_send_nothing(client, lab, mailbox, recipient, mail):
    lab.animal()
    lab.fall_ill("pig", every_h=6)
    lab.show_lately("pig", "dead")
    mailbox.replies.append("451 Try later")

    assert mail(f"smtp://{mailbox.address}", later=True) == 1
    assert outcome(client, recipient) == ("pending", "the mail server answered 451 Try later")
    mail(f"smtp://{mailbox.address}", later=True)
    assert outcome(client, recipient) == ("delivered", None)


def test_the_test_button_says_what_is_missing(client, mailbox, recipient, deliver, mail):
    client.post(f"{recipient}/test")
    deliver()
    state, problem = outcome(client, recipient)
    assert state == "failed" and "BEATFOLD_SMTP_URL" in problem

    client.post(f"{recipient}/test")
    mail(f"smtp://ana:secret@{mailbox.address}")
    assert "STARTTLS" in outcome(client, recipient)[1]  # a password never goes in the clear

    client.post(f"{recipient}/test")
    mail(f"smtp://{mailbox.address}")
    assert [message.headers["Subject"] for message in mailbox.messages] == ["[Beatfold] Test"]


@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_it_signs_in_over_tls_to_a_server_that_it_trusts(
    client, recipient, mail, scheme, tmp_path, monkeypatch
):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=mail -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)

    def authenticate(server, session, envelope, mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"ana", b"p@ss"), handled=False)

    tls = (
        {"tls_context": context} if scheme == "smtp" else {"implicit_tls": context, "auth_require_tls": False}
    )
    with mail_server(authenticator=authenticate, **tls) as mailbox:
        problems = []
        for password in ("p%40ss", "wrong", "p%40ss"):
            client.post(f"{recipient}/test")
            mail(f"{scheme}://ana:{password}@{mailbox.address}")
            problems.append(outcome(client, recipient)[1])
            monkeypatch.setenv("SSL_CERT_FILE", str(certificate))

    assert "certificate verify failed" in problems[0] and "535" in problems[1] and problems[2] is None
    assert len(mailbox.messages) == 1


def test_bad_addresses_and_settings_are_refused(client, recipient, monkeypatch):
    for address in ("vet", "Vet <vet@lab.example>", "a@lab.example,b@lab.example", "vet@lab.example\r\nDATA"):
        assert client.post("/v1/mail-recipients", json={"address": address}).status_code == 422
    assert client.post("/v1/mail-recipients", json={"address": "vet@lab.example"}).status_code == 409

    for url, complaint in [
        ("smtp://127.0.0.1:25", "BEATFOLD_MAIL_FROM"),
        ("smtp://a:hush/x@127.0.0.1", "smtps://"),
    ]:
        monkeypatch.setenv("BEATFOLD_SMTP_URL", url)
        with pytest.raises(SettingsError, match=complaint) as refusal:
            load(NotificationSettings)
        assert "hush" not in str(refusal.value)
