"""The manual's links lead somewhere, its commands exist with their flags, and its Python runs."""

import re
import shlex
import shutil

import pytest
import typer

from beatfold_cli.main import build_app
from tests.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLES = ROOT / "tests/promises/v1"

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    titles = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), (target, anchor)


@each_page
def test_every_command_exists_with_its_flags(page):
    root = typer.main.get_command(build_app())
    pattern = r"(?:^|`|\$\(|sudo |-- |\.venv/bin/)beatfold ((?:[a-z-][^`#|)\n]*))"
    for line in re.findall(pattern, page.read_text("utf-8").replace("\\\n", ""), re.M):
        words, command = shlex.split(line), root
        while words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words.pop(0)]

        known = {"--help", *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}
        flags = {word.partition("=")[0] for word in words if word.startswith("--")}
        assert flags <= known and (command is not root or flags), line


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_python_runs(page, tmp_path, monkeypatch, gastric):
    from benchmarks.speed import write_edf

    monkeypatch.chdir(tmp_path)
    write_edf(gastric(duration_s=10).recording, tmp_path / "pig.edf")
    shutil.copy(SAMPLES / "classifier.npz", "failure.npz")

    names = {}
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S):
        exec(example, names)
