import re
import subprocess
import sys

import pytest
import typer

from beatfold_cli.main import build_app


@pytest.mark.parametrize("flags", [["--help"], []])
def test_the_help_lists_every_command(flags):
    done = subprocess.run([sys.executable, "-m", "beatfold_cli", *flags], capture_output=True, text=True)
    listed = re.findall(r"^  ([a-z]+)  ", done.stdout + done.stderr, re.M)
    assert sorted(listed) == sorted(typer.main.get_command(build_app()).commands)


def test_the_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "beatfold_cli", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded and not loaded & {"numpy", "pydantic", "rich.console", "sqlalchemy"}
