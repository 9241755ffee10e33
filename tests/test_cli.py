"""What every command shares: a new user's mistakes end in a sentence, and never in a traceback."""

import os
import shlex
import sys

import numpy as np
import pytest
import torch

from stepwatch import InputError, cli
from stepwatch_training.recipe import load_recipe
from tests.processes import STEPWATCH, finish

COMMAND = f"PYTHONDONTWRITEBYTECODE=1 {shlex.join(STEPWATCH)}"  # a size limit would cut a .pyc file short


@pytest.fixture(params=["", "1"], ids=["buffered", "unbuffered"])
def buffering(request, monkeypatch):
    """A write fails at once, or only as the buffer is flushed."""
    monkeypatch.setenv("PYTHONUNBUFFERED", request.param)


def test_h_asks_for_help():
    assert "--events" in finish(*STEPWATCH, "score", "-h").stdout


def test_a_file_that_has_no_room_is_reported(tmp_path):
    refusal = finish("bash", "-c", f"ulimit -f 8; {COMMAND} demo --data .", status=2, cwd=tmp_path).stderr
    assert "Make room" in refusal
    assert list(tmp_path.iterdir()) == []


def test_standard_output_that_has_no_room_is_reported(buffering, wear_model, tmp_path):
    line = f"ulimit -f 0; {COMMAND} inspect {shlex.quote(str(wear_model))} > description.txt"
    (refusal,) = finish("bash", "-c", line, status=2, cwd=tmp_path).stderr.splitlines()
    assert "Make room" in refusal


def test_a_closed_pipe_ends_quietly(buffering, wear_model):
    reader, writer = os.pipe()
    os.close(reader)
    line = f"{COMMAND} inspect {shlex.quote(str(wear_model))} >&{writer}"
    assert finish("bash", "-c", line, status=1, pass_fds=[writer]).stderr == ""
    os.close(writer)


def test_ctrl_c_while_a_command_loads_ends_quietly():
    script = (
        "import signal; from stepwatch import cli;"
        "cli.import_module = lambda name: signal.raise_signal(signal.SIGINT); cli.main()"
    )
    assert finish(sys.executable, "-c", script, "train", status=cli.INTERRUPTED).stderr == ""


@pytest.mark.parametrize("library", ["typer", "msgspec", "numpy", "onnxruntime"])
def test_ctrl_c_while_a_library_loads_ends_quietly(library, wear_model):
    script = (
        "import runpy, signal, sys;"
        f"sys.addaudithook(lambda e, a: e == 'import' and a[0] == {library!r} and signal.raise_signal(2));"
        "runpy.run_module('stepwatch')"
    )
    assert (
        finish(sys.executable, "-c", script, "score", wear_model, "x.csv", status=cli.INTERRUPTED).stderr
        == ""
    )


@pytest.mark.parametrize("allocate", [np.empty, torch.empty])
def test_memory_that_runs_out_is_reported(allocate, monkeypatch, capsys):
    monkeypatch.setattr(cli, "_run", lambda _: allocate(2**58))
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert "not enough memory" in capsys.readouterr().err


def test_a_recipe_that_cannot_fit_in_memory_is_refused_before_training(tmp_path):
    (tmp_path / "large.yaml").write_text("network: {width: 10000, layers: 10000, heads: 1}")
    with pytest.raises(InputError, match=r"GB of memory.*`width`"):
        load_recipe("wear", tmp_path / "large.yaml")


@pytest.mark.parametrize(("kind", "alarm"), [("wear", "stalled"), ("task", "warning"), ("task", "critical")])
def test_a_threshold_of_the_other_kind_is_refused(kind, alarm, request):
    model = request.getfixturevalue(f"{kind}_model")
    refusal = finish(*STEPWATCH, "score", model, "unread.csv", f"--{alarm}", "3", status=2).stderr
    assert f"is a {kind} model" in refusal
