"""docker-compose.yml, and the files in ops/ that it mounts."""

import json
import re
import subprocess
from contextlib import contextmanager

import httpx
import pytest
import yaml
from sqlalchemy import make_url

from beatfold.queue.settings import KafkaSettings
from tests.deployment.containers import (
    BIN,
    ENTRYPOINT,
    HEALTHCHECK,
    free_port,
    status_of,
    upload_a_flat_recording,
)
from tests.needs import ROOT, tool

FILE = ROOT / "docker-compose.yml"
RULES = ROOT / "ops/prometheus/alerts.yml"
PASSWORDS = {"POSTGRES_PASSWORD": "p@ss/word", "GRAFANA_PASSWORD": "another"}


def interpolate(found):
    name, operator, fallback = found.groups()
    return PASSWORDS[name] if operator == "?" else fallback


COMPOSE = yaml.safe_load(re.sub(r"\$\{(\w+):([?-])([^}]*)\}", interpolate, FILE.read_text()))
SERVICES = COMPOSE["services"]


def checked(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def alert_rules():
    return [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]


def test_the_file_follows_the_compose_specification():
    checked(tool(str(BIN / "check-jsonschema")), "--builtin-schema", "vendor.compose-spec", FILE)


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_names_only_what_exists_and_opens_nothing(name):
    service = SERVICES[name]
    for other, wait in service.get("depends_on", {}).items():
        ends = SERVICES[other]["restart"] == "no"
        assert ends == (wait["condition"] == "service_completed_successfully")
        assert SERVICES[other].get("profiles") in (None, service.get("profiles"))
    for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
        assert (ROOT / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]

    assert "healthcheck" in service or "build" in service
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    for variable, value in service.get("environment", {}).items():
        assert "PASSWORD" not in variable or value in PASSWORDS.values(), "it has a default"


def test_the_clients_are_told_what_the_servers_are_given():
    server, client = SERVICES["postgres"]["environment"], SERVICES["worker"]["environment"]
    url = make_url(client["BEATFOLD_DATABASE_URL"])

    assert (url.host, url.username, url.database) == (
        "postgres",
        server["POSTGRES_USER"],
        server["POSTGRES_DB"],
    )
    assert client["PGPASSWORD"] == server["POSTGRES_PASSWORD"]
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert advertised == f"PLAINTEXT://{client['BEATFOLD_KAFKA_BROKERS']}"


def test_every_alert_rule_passes_a_test_in_which_it_fires():
    tests = RULES.with_name("alerts.test.yml")
    checked(tool("promtool"), "check", "config", RULES.with_name("prometheus.yml"))
    checked(tool("promtool"), "test", "rules", tests)

    cases = [case for test in yaml.safe_load(tests.read_text())["tests"] for case in test["alert_rule_test"]]
    fired = {case["alertname"] for case in cases if case.get("exp_alerts")}
    assert fired == {rule["alert"] for rule in alert_rules()}


@contextmanager
def scraping(api_port, folder):
    """Prometheus with the project's configuration, but quicker. Gives a function that runs a query."""
    config = (
        RULES.with_name("prometheus.yml").read_text().replace("15s", "2s").replace(RULES.name, str(RULES))
    )
    (folder / "prometheus.yml").write_text(config.replace("api:8000", f"127.0.0.1:{api_port}"))
    address = f"127.0.0.1:{free_port()}"
    command = [tool("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]

    def query(expression):
        if status_of(f"http://{address}/-/ready") != 200:
            return []
        answer = httpx.get(f"http://{address}/api/v1/query", params={"query": expression}, timeout=60)
        assert answer.status_code == 200, answer.text
        return [float(series["value"][1]) for series in answer.json()["data"]["result"]]

    with subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=folder) as server:
        try:
            yield query
        finally:
            server.kill()


@pytest.mark.timeout(600)
def test_virtual_implants_reach_every_panel_of_the_dashboard(
    run_container, new_database, mock_broker, eventually, tmp_path
):
    mock_broker.create_topics(KafkaSettings())
    places = {
        SERVICES["api"]["environment"]["BEATFOLD_DATABASE_URL"]: new_database(migrated=False),
        "kafka:9092": mock_broker.brokers,
        "/opt/virtual_study.py": ROOT / "ops/virtual_study.py",
        "/samples": tmp_path / "samples",
    }
    from_file = {"BEATFOLD_SAMPLES_URL": "file:///samples"}

    def up(name, **more):
        service = SERVICES[name]
        command = service.get("entrypoint", ENTRYPOINT) + service["command"]
        environment = {
            name: value or from_file.get(name, "") for name, value in service["environment"].items()
        }
        return run_container(command, environment | more, places)

    assert up("migrate").wait() == 0
    api, worker = up("api"), up("worker", BEATFOLD_WORKER_PROCESSES="1")
    assert up("virtual-study").wait() == 0
    for container in (api, worker):
        eventually(lambda container=container: container.answers("/healthz"))
        assert container.execute(*HEALTHCHECK).returncode == 0

    with scraping(api.port, tmp_path) as query:
        eventually(lambda: query("beatfold_worker_processes == 1"))
        places["api:8000"] = f"127.0.0.1:{api.port}"
        gateway = up("virtual-gateway")
        accepted = 'beatfold_recordings_by_study_total{study="virtual", verdict="accepted"}'
        eventually(lambda: query(f"{accepted} >= 7"), 300)
        assert gateway.execute(*SERVICES["virtual-gateway"]["healthcheck"]["test"][1:]).returncode == 0
        assert gateway.stop() == 0

        token = api.execute("beatfold", "token", "create", "--role", "admin").stdout.strip()
        upload_a_flat_recording(api.port, token)
        for panel in json.loads((ROOT / "ops/grafana/dashboard.json").read_text())["panels"]:
            for target in panel["targets"]:
                expression = target["expr"].replace("$__rate_interval", "1m")
                eventually(lambda expression=expression: any(value >= 0 for value in query(expression)))

        for name in {name for rule in alert_rules() for name in re.findall(r"beatfold_\w+", rule["expr"])}:
            assert query(name), f"an alert rule reads {name}, which is not there"

    checked(
        tool("promtool"), "check", "metrics", input=httpx.get(f"http://127.0.0.1:{api.port}/metrics").text
    )
    assert len(list((tmp_path / "samples").glob("*/*"))) >= 8
    assert (worker.stop(), api.stop()) == (0, 0)
