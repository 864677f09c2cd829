"""Runs what a deployment file names, with the image's entry point and environment but with no Docker.

Only places change: a port becomes a free one, any address becomes loopback, and a path moves to a folder.
"""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import numpy as np

from beatfold.formats.container import MEDIA_TYPE, encode
from beatfold.recording import Channel, FileOrigin, Recording
from tests.needs import ROOT

BIN = Path(sys.executable).parent


def instructions(name):
    """The arguments of each such instruction in the Dockerfile."""
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    return re.findall(rf"^{name} (.*)$", text, re.MULTILINE)


IMAGE_ENVIRONMENT = dict(pair.split("=", 1) for pair in shlex.split(*instructions("ENV")))
ENTRYPOINT = json.loads(*instructions("ENTRYPOINT"))
CMD = json.loads(*instructions("CMD"))
HEALTHCHECK = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def status_of(url):
    try:
        return httpx.get(url, timeout=30).status_code
    except httpx.TransportError:
        return None


class Container:
    def __init__(self, command, environment, places):
        self.port = free_port()
        self._places = {**places, "0.0.0.0": "127.0.0.1", "8000": str(self.port)}

        settings = {name: self._moved(value) for name, value in (IMAGE_ENVIRONMENT | environment).items()}
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("BEATFOLD_")}
        self._environment = inherited | settings | {"PATH": f"{BIN}{os.pathsep}{os.defpath}"}
        self._process = subprocess.Popen(list(map(self._moved, command)), env=self._environment, cwd="/")

    def execute(self, *command):
        """As `docker exec` does."""
        moved = list(map(self._moved, command))
        return subprocess.run(moved, env=self._environment, cwd="/", capture_output=True, text=True)

    def answers(self, path):
        assert self._process.poll() is None, "the container has exited"
        return status_of(f"http://127.0.0.1:{self.port}{path}") == 200

    def wait(self):
        return self._process.wait(200)

    def stop(self):
        self._process.send_signal(signal.SIGTERM)
        return self.wait()

    def close(self):
        self._process.kill()
        self._process.wait()

    def _moved(self, text):
        pattern = "|".join(map(re.escape, sorted(self._places, key=len, reverse=True)))
        return re.sub(pattern, lambda found: str(self._places[found[0]]), text)


def upload_a_flat_recording(port, token):
    recording = Recording((Channel("ECG", "ecg", "mV", 250, np.zeros(2500)),), origin=FileOrigin("Flat"))
    headers = {"Authorization": f"Bearer {token}", "Content-Type": MEDIA_TYPE}
    url = f"http://127.0.0.1:{port}/v1/recordings"
    httpx.post(url, content=encode(recording), headers=headers, timeout=60).raise_for_status()
