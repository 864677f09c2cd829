import ssl
from contextlib import closing

import helm_python as helm
import kubernetes_validate
import pytest
import trustme
import yaml

from beatfold import __version__
from beatfold.queue.settings import KafkaSettings
from tests.deployment.containers import ENTRYPOINT, instructions, upload_a_flat_recording
from tests.needs import ROOT
from tests.queue.guarded_broker import GuardedBroker

CHART = ROOT / "helm"
OLDEST_KUBERNETES, NEWEST_KUBERNETES = "1.25", kubernetes_validate.utils.latest_version()

EVERYTHING = {
    "image": {"tag": "1.0", "pullSecrets": [{"name": "registry"}]},
    "database": {"passwordKey": "password"},
    "kafka": {
        "brokers": "kafka:9093",
        "partitions": 8,
        "replicas": 1,
        "tls": {"enabled": True, "caSecret": "kafka-ca", "clientSecret": "kafka-client"},
        "sasl": {"mechanism": "SCRAM-SHA-512", "existingSecret": "kafka-account"},
    },
    "samples": {
        "s3": {
            "url": "s3://hearts/lab",
            "endpoint": "http://s3:9000",
            "region": "us-east-1",
            "existingSecret": "s3",
        },
        "existingClaim": "older-samples",
    },
    "mail": {"existingSecret": "mail", "from": "beatfold@lab.example"},
    "serviceAccountName": "beatfold",
    "api": {"trustedProxies": "127.0.0.0/8"},
    "worker": {"processes": 1, "autoscaling": {"enabled": True, "prometheusUrl": "http://prometheus:9090"}},
    "ingress": {
        "enabled": True,
        "className": "nginx",
        "host": "beatfold.example",
        "tlsSecret": "tls",
        "annotations": {"a": "b"},
    },
    "serviceMonitor": {"enabled": True, "labels": {"release": "monitoring"}},
    "extraEnv": [{"name": "BEATFOLD_LOG_LEVEL", "value": "info"}],
    "extraVolumes": [{"name": "more", "emptyDir": {}}],
    "extraVolumeMounts": [{"name": "more", "mountPath": "/more"}],
    "podAnnotations": {"a": "b"},
    "nodeSelector": {"a": "b"},
    "tolerations": [{"key": "a", "operator": "Exists"}],
    "affinity": {"podAntiAffinity": {}},
}

# Kubernetes has no schema for these, so a test below follows their references instead.
CUSTOM_KINDS = {"ScaledObject", "ServiceMonitor"}


def render(values, release="lab"):
    with helm.Chart.load(CHART) as chart:
        chart.validate_schema(values)
        files = chart.render(values, name=release, namespace="hearts")
    texts = (text for name, text in files.items() if name.endswith(".yaml"))
    found = [each for text in texts for each in yaml.safe_load_all(text) if each]
    return {(each["kind"], each["metadata"]["name"].rpartition("-")[2]): each for each in found}


def pods(manifests):
    return {
        name: each["spec"]["template"] for (_, name), each in manifests.items() if "template" in each["spec"]
    }


@pytest.mark.parametrize(
    ("values", "version"), [({}, OLDEST_KUBERNETES), (EVERYTHING, NEWEST_KUBERNETES)], ids=["default", "all"]
)
def test_the_chart_lints_and_renders_valid_manifests(values, version):
    report = helm.lint(CHART, values, strict=True, kube_version=f"v{version}")
    assert not report["errors"]
    assert [message for message in report["messages"] if message["severity"] > 1] == []

    for (kind, _), manifest in render(values, release="r" * 53).items():
        assert len(manifest["metadata"]["name"]) <= 63
        if kind not in CUSTOM_KINDS:
            kubernetes_validate.validate(manifest, version, strict=True)


def test_every_pod_is_confined_and_bounded():
    found = pods(render({}))
    assert set(found) == {"api", "worker", "migrate"}

    for pod in (template["spec"] for template in found.values()):
        (container,) = pod["containers"]
        assert container["image"] == f"beatfold:{__version__}"
        assert "{runAsUser}:{runAsGroup}".format(**pod["securityContext"]) == instructions("USER")[-1]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert not (pod["enableServiceLinks"] or pod["automountServiceAccountToken"])
        assert container["resources"]["limits"]["memory"]


def test_each_selector_and_reference_finds_what_it_means():
    manifests = render(EVERYTHING)

    def selected(selector):
        return [
            name
            for name, pod in pods(manifests).items()
            if selector.items() <= pod["metadata"]["labels"].items()
        ]

    service = manifests["Service", "api"]
    assert selected(service["spec"]["selector"]) == ["api"]
    assert selected(manifests["Service", "closed"]["spec"]["selector"]) == []
    for name in ("api", "worker"):
        for kind in ("Deployment", "PodDisruptionBudget"):
            assert selected(manifests[kind, name]["spec"]["selector"]["matchLabels"]) == [name]

    paths = manifests["Ingress", "beatfold"]["spec"]["rules"][0]["http"]["paths"]
    routes = {path["path"]: path["backend"]["service"]["name"] for path in paths}
    assert routes == {"/": "lab-beatfold-api", "/metrics": "lab-beatfold-closed"}

    monitor = manifests["ServiceMonitor", "beatfold"]["spec"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
    assert service["metadata"]["labels"][monitor["jobLabel"]] == "beatfold"

    scaler, worker = manifests["ScaledObject", "worker"]["spec"], manifests["Deployment", "worker"]
    assert scaler["scaleTargetRef"]["name"] == worker["metadata"]["name"]
    assert 'namespace="hearts", service="lab-beatfold-api"' in scaler["triggers"][0]["metadata"]["query"]
    assert "replicas" not in worker["spec"]


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"workers": {}}, "workers"),
        ({"database": {"existingSecret": ""}}, "existingSecret"),
        ({"ingress": {"enabled": True}}, "host"),
        ({"kafka": {"sasl": {"mechanism": "PLAIN"}}}, "existingSecret"),
        ({"samples": {"s3": {"url": "s3://hearts"}}}, "existingSecret"),
        ({"samples": {"s3": {"url": "/folder", "existingSecret": "s3"}}}, "url"),
        ({"mail": {"existingSecret": "mail"}}, "from"),
        ({"kafka": {"tls": {"caSecret": "ca"}}}, "caSecret"),
        ({"worker": {"autoscaling": {"enabled": True}}}, "prometheusUrl"),
        (EVERYTHING | {"kafka": {"brokers": "kafka:9092", "partitions": 2}}, "kafka.partitions"),
    ],
)
def test_values_that_cannot_work_are_refused(values, named):
    with pytest.raises(helm.HelmError, match=named):
        render(values)


def test_a_claim_alone_keeps_the_samples_in_a_folder():
    for pod in pods(render({"samples": {"existingClaim": "samples"}})).values():
        (container,) = pod["spec"]["containers"]
        assert {"name": "BEATFOLD_SAMPLES_URL", "value": "file:///samples"} in container["env"]
        assert {"name": "samples", "mountPath": "/samples"} in container["volumeMounts"]


@pytest.fixture
def secured_kafka(mock_broker):
    """A broker that wants a certificate and a password, and the Secrets that hold them."""
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.configure_trust(tls)
    tls.verify_mode = ssl.CERT_REQUIRED
    client = authority.issue_cert("worker.example")

    mock_broker.create_topics(KafkaSettings(partitions=2))
    with closing(GuardedBroker(mock_broker, tls, ("beatfold", "secret"))) as broker:
        yield (
            broker,
            {
                "kafka-ca": {"ca.crt": authority.cert_pem},
                "kafka-client": {"tls.crt": client.cert_chain_pems[0], "tls.key": client.private_key_pem},
                "kafka-account": {"username": "beatfold", "password": "secret"},
            },
        )


def test_the_pods_start_pass_their_probes_and_analyse(
    run_container, database_url, secured_kafka, bucket, s3_server, sql, eventually, tmp_path
):
    broker, secrets = secured_kafka
    secrets["beatfold-database"] = {"url": database_url, "password": "unused on a socket"}
    secrets |= {"s3": s3_server.environment, "mail": {"url": "smtp://127.0.0.1:1"}}
    found = pods(render(EVERYTHING))

    def start(name):
        (container,) = found[name]["spec"]["containers"]
        places = {"kafka:9093": broker.brokers, "s3://hearts/lab": bucket.url}
        places["http://s3:9000"] = s3_server.environment["AWS_ENDPOINT_URL"]
        mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
        for volume in found[name]["spec"]["volumes"]:
            if "secret" in volume:
                places[mounts[volume["name"]]] = folder = tmp_path / volume["name"]
                folder.mkdir()
                for key, pem in secrets[volume["secret"]["secretName"]].items():
                    pem.write_to_path(folder / key)

        environment = {}
        for variable in container["env"]:
            source = variable.get("valueFrom", {}).get("secretKeyRef")
            environment[variable["name"]] = (
                secrets[source["name"]][source["key"]] if source else variable["value"]
            )
        return container, run_container(ENTRYPOINT + container["args"], environment, places)

    assert start("migrate")[1].wait() == 0
    running = [start("api"), start("worker")]
    api = running[0][1]
    eventually(lambda: api.answers("/readyz"))
    upload_a_flat_recording(
        api.port, api.execute("beatfold", "token", "create", "--role", "admin").stdout.strip()
    )
    eventually(lambda: sql("SELECT recording_id FROM analyses"), 200)
    assert len(bucket.objects()) == 1

    for container, process in running:
        assert str(container["ports"][0]["containerPort"]) in container["args"]
        for path in (probe["httpGet"]["path"] for name, probe in container.items() if name.endswith("Probe")):
            eventually(lambda process=process, path=path: process.answers(path))
        assert process.stop() == 0
