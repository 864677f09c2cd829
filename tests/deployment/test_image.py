import subprocess
import tomllib

from tests.deployment.containers import BIN, CMD, ENTRYPOINT, HEALTHCHECK, IMAGE_ENVIRONMENT, instructions
from tests.needs import ROOT, tool


def test_the_dockerfile_passes_hadolint():
    linted = subprocess.run(
        [tool(str(BIN / "hadolint")), ROOT / "Dockerfile"], capture_output=True, text=True
    )
    assert (linted.returncode, linted.stdout) == (0, "")


def test_the_build_gets_all_that_the_wheel_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    copied = {name for line in instructions("COPY") if "--from" not in line for name in line.split()[:-1]}
    sent = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}

    assert copied == sent >= {*packages, project["project"]["readme"], "pyproject.toml", "requirements.lock"}
    assert all((ROOT / name).exists() for name in copied)


def test_the_image_serves_by_itself_and_not_as_root(run_container, eventually):
    assert int(instructions("USER")[-1].split(":")[0]) > 0
    assert IMAGE_ENVIRONMENT["BEATFOLD_HOST"] == "0.0.0.0"

    container = run_container(ENTRYPOINT + CMD, {"BEATFOLD_WORKER_PROCESSES": "1"}, {})
    eventually(lambda: container.answers("/readyz"), 200)
    assert container.execute(*HEALTHCHECK).returncode == 0
    assert container.stop() == 0
    assert container.execute(*HEALTHCHECK).returncode != 0
