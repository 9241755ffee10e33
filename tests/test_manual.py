"""The README and the tutorials work as they are written, and the manual's links lead somewhere.

A page's blocks run in order, in an empty folder. The words after a block's opening fence say how:

    sh              runs in bash, and must succeed
    sh background   one command, which keeps running until the page ends
    python          runs as a script of its own
    yaml NAME       is saved as NAME
    sh skip         is not run (likewise `python skip`): it needs an install, the network or a robot
"""

import os
import re
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import unquote

import pytest
from typer.main import get_command

from stepwatch.cli import application
from tests.brokers import HOST
from tests.needs import ROOT, program
from tests.processes import finish, running

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def on_own_ports(code, broker):
    """The reader's broker and page are on the usual ports, which a test must leave alone."""
    code = code.replace("mqtt://localhost:1883", broker.url)
    assert set(re.findall(r"(?:mqtt|ws)s?://[\w.:]+", code)) <= {broker.url}, "write mqtt://localhost:1883"
    code = re.sub(r"--http \S+", "--http 0", code)
    return re.sub(r"mosquitto_[ps]ub", lambda name: f"{program(name[0])} -h {HOST} -p {broker.port}", code)


@pytest.mark.parametrize("page", ["README.md", "docs/machines.md", "docs/robots.md"])
def test_a_page_works_from_an_empty_folder(page, broker, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    heard = broker.listen("stepwatch/#")
    with ExitStack() as terminals:
        for fence, code in BLOCK.findall((ROOT / page).read_text()):
            match fence.split():
                case ["sh"]:
                    print(finish("bash", "-e", "-c", on_own_ports(code, broker)).stdout)
                case ["sh", "background"]:
                    terminals.enter_context(running("bash", "-c", f"exec {on_own_ports(code, broker)}"))
                    if code.startswith("stepwatch run"):
                        heard.wait(1, "stepwatch/agents/+/status")
                case ["python"]:
                    print(finish(sys.executable, "-c", on_own_ports(code, broker)).stdout)
                case ["yaml", name]:
                    Path(name).write_text(on_own_ports(code, broker))
                case words:
                    assert words[1:] == ["skip"] or words in (["text"], ["json"], ["csv"], ["yaml"])
            if "skip" not in fence and "stepwatch replay" in code:
                heard.wait(1, "stepwatch/units/+/health")
    assert list(tmp_path.glob("*/manifest.json")), "the page trained no model"


@pytest.mark.parametrize("page", PAGES)
def test_every_command_shown_has_its_flags(page):
    """This also covers what cannot be run here."""
    commands = get_command(application([])).commands
    for fence, code in BLOCK.findall((ROOT / page).read_text()):
        lines = code.replace("\\\n", " ") if fence.startswith("sh") else ""
        for name, rest in re.findall(r"(?:^|bin/)stepwatch (\w+)([^|\n]*)", lines, re.MULTILINE):
            known = {flag for parameter in commands[name].params for flag in parameter.opts}
            assert {word for word in shlex.split(rest, comments=True) if word.startswith("-")} <= known


def prose(path):
    return BLOCK.sub("", path.read_text())


def anchors(path):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_no_link_is_broken(page):
    path, broken = ROOT / page, []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(path)):
        name, _, anchor = unquote(link).partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_leads_to_every_page():
    assert [page for page in PAGES[1:] if f"]({page})" not in (ROOT / "README.md").read_text()] == []


@pytest.mark.parametrize("page", PAGES)
def test_nothing_is_installed_by_a_name_that_is_not_ours_on_pypi(page):
    assert not re.search(r"""pip install ['"]?stepwatch(?!\S* @)""", (ROOT / page).read_text())
