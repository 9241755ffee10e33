"""stepwatch as it is installed outside the checkout. pip needs its package index for these tests."""

import csv
import re
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from stepwatch.cli import PACKAGE_OF_COMMAND
from tests.needs import ROOT, program
from tests.processes import STEPWATCH, finish, running

HEAVY = {"torch", "pandas", "scipy", "sklearn", "pyarrow", "onnx", "amqtt"}


class Environment:
    """An empty virtual environment, without even pip, into which one thing is installed."""

    def __init__(self, folder, *requirement):
        venv.create(folder, symlinks=True)
        self.stepwatch, python = folder / "bin" / "stepwatch", folder / "bin" / "python"
        self.packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
        finish(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", *requirement)


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    finish(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("stepwatch-*.whl"))


@pytest.fixture(scope="module")
def git_url(tmp_path_factory):
    """A repository of the files as they are now, so that a change is tested before it is committed."""
    folder = tmp_path_factory.mktemp("repository")
    git = program("git"), "-c", "user.name=test", "-c", "user.email=test@example.com"
    finish(*git, "init", folder)
    for step in (["add", "--all"], ["commit", "--no-verify", "--no-gpg-sign", "--message", "Everything"]):
        finish(*git, "--git-dir", folder / ".git", "--work-tree", ROOT, *step, cwd=ROOT)
    return f"git+{folder.as_uri()}"


@pytest.fixture(scope="module", params=["wheel", "git_url"])
def edge(request, tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("edge"), request.getfixturevalue(request.param))


@pytest.fixture
def samples(wear_runs):
    """One engine's life, which is also written to engine.csv."""
    run = wear_runs.runs[0]
    rows = [dict(zip(wear_runs.channels, values, strict=True)) for values in run.values.tolist()]
    with Path("engine.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, wear_runs.channels)
        writer.writeheader()
        writer.writerows(rows)
    return rows


def test_nothing_heavy_comes_without_an_extra(edge):
    installed = {path.name for path in edge.packages.iterdir()}
    assert "onnxruntime" in installed
    assert installed.isdisjoint(HEAVY)


def test_help_lists_every_command(edge):
    listed = re.findall(r"^  (\w+)  ", finish(edge.stepwatch, "--help").stdout, re.MULTILINE)
    assert listed == list(PACKAGE_OF_COMMAND)


def test_init_finds_the_files_that_it_copies(edge):
    finish(edge.stepwatch, "init")
    assert Path("agent.yaml").read_text() == (ROOT / "configs" / "agent.yaml").read_text()
    assert f"{edge.stepwatch.parent}/python" in Path("stepwatch.service").read_text()


def test_score_needs_no_extra(edge, wear_model, samples):
    installed = finish(edge.stepwatch, "score", wear_model, "engine.csv").stdout.splitlines()
    in_checkout = finish(*STEPWATCH, "score", wear_model, "engine.csv").stdout.splitlines()
    assert len(installed) == 1 + len(samples)
    assert progress(installed) == pytest.approx(progress(in_checkout), abs=1e-4)


def progress(lines):
    return [float(reading["progress"]) for reading in csv.DictReader(lines)]


def test_run_needs_no_extra(edge, wear_model, samples, broker):
    heard, flags = broker.listen("stepwatch/#"), ("--broker", broker.url, "--topic", "plant/{unit}")
    with running(edge.stepwatch, "run", "--model", wear_model, *flags):
        heard.wait(1, "stepwatch/agents/+/status")
        finish(edge.stepwatch, "replay", "engine.csv", *flags)
        assert heard.wait(len(samples), "stepwatch/units/+/progress")[-1]["progress"] > 0.9


@pytest.mark.parametrize(("command", "extra"), [("train engine.csv -o model", "train"), ("demo", "demo")])
def test_a_command_names_the_extra_that_it_lacks(edge, samples, command, extra):
    assert f"pip install '.[{extra}]'" in finish(edge.stepwatch, *command.split(), status=2).stderr


def test_the_demo_runs_from_the_wheel(wheel, tmp_path):
    environment = Environment(tmp_path / "demo", "--no-deps", wheel)
    # Torch is borrowed to save time. The checkout is not: Python reads no .pth file in a borrowed folder.
    (environment.packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    demo = finish(environment.stepwatch, "demo")
    assert "The page is at http://127.0.0.1:" in demo.stderr
    assert "critical raised" in demo.stdout
    assert "completed after" in demo.stdout
