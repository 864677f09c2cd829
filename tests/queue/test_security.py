import asyncio
import ssl
from contextlib import ExitStack, closing

import pytest
import trustme

from beatfold.errors import SettingsError
from beatfold.queue import topics
from beatfold.queue.interface import open_queue
from beatfold.queue.loops import BrokerOutageError
from beatfold.queue.settings import KafkaSettings
from beatfold.settings import load
from tests.queue.guarded_broker import GuardedBroker

ACCOUNT = ("beatfold", "pass word")


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture
def guard(kafka, mock_broker, authority, tmp_path, monkeypatch):
    """A function that guards the broker, and gives settings for it with these variables added."""

    def guard(*, name="127.0.0.1", account=None, client_certificate=False, **variables):
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert(name).configure_cert(tls)
        if client_certificate:
            authority.configure_trust(tls)
            tls.verify_mode = ssl.CERT_REQUIRED
        guarded = stack.enter_context(closing(GuardedBroker(mock_broker, tls, account)))

        authority.cert_pem.write_to_path(tmp_path / "ca.pem")
        variables = {"BROKERS": guarded.brokers, "TLS": "true", "CA_FILE": tmp_path / "ca.pem"} | variables
        for variable, value in variables.items():
            monkeypatch.setenv(f"BEATFOLD_KAFKA_{variable}", str(value))
        return load(KafkaSettings)

    with ExitStack() as stack:
        yield guard


def sasl(mechanism, password=ACCOUNT[1]):
    return {"account": ACCOUNT, "SASL_MECHANISM": mechanism, "USERNAME": ACCOUNT[0], "PASSWORD": password}


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_work_comes_through_tls_and_sasl(guard, connect_queue, put, take, mechanism):
    recording_id = put()
    assert take(connect_queue(guard(**sasl(mechanism)))).recording_id == recording_id


def test_work_comes_with_a_client_certificate(guard, authority, tmp_path, connect_queue, put, take):
    ours = authority.issue_cert("worker.example")
    ours.cert_chain_pems[0].write_to_path(tmp_path / "ours.pem")
    ours.private_key_pem.write_to_path(tmp_path / "ours.key")
    settings = guard(client_certificate=True, CERT_FILE=tmp_path / "ours.pem", KEY_FILE=tmp_path / "ours.key")

    recording_id = put()
    assert take(connect_queue(settings)).recording_id == recording_id


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"CA_FILE": ""}, "certificate verify failed"),
        ({"name": "elsewhere.example"}, "mismatch"),
        (sasl("SCRAM-SHA-512", "hunter2"), "SaslAuthenticationFailed"),
    ],
)
def test_a_connection_that_is_not_safe_fails_and_the_log_says_why(guard, caplog, wrong, cause):
    with pytest.raises(BrokerOutageError):
        asyncio.run(topics.ensure(guard(**wrong), ["any"]))

    assert cause in caplog.text
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"BROKERS": "kafka://user:hunter2@broker"}, "BEATFOLD_KAFKA_BROKERS is invalid: expected host:port"),
        ({"BROKERS": "broker:99999"}, "expected host:port"),
        ({"PASSWORD": "hunter2"}, "SASL needs all of"),
        ({"CA_FILE": "ca.pem"}, "BEATFOLD_KAFKA_TLS is not true"),
        ({"TLS": "true", "CA_FILE": "missing.pem"}, "missing.pem: No such file"),
        ({"TLS": "true", "CERT_FILE": __file__}, "expected unencrypted PEM"),
        ({"PREFIX": "a b"}, "BEATFOLD_KAFKA_PREFIX is invalid"),
    ],
)
def test_a_bad_setting_is_refused_at_the_start(monkeypatch, variables, message):
    for name, value in ({"BROKERS": "127.0.0.1:1"} | variables).items():
        monkeypatch.setenv(f"BEATFOLD_KAFKA_{name}", value)

    with pytest.raises(SettingsError, match=message) as refusal:
        open_queue(None, load(KafkaSettings), lease_s=1)
    assert "hunter2" not in str(refusal.value)
