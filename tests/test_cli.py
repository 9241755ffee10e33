"""What every command shares: a new user's mistakes end in a sentence, and never in a traceback."""

import os
import shlex
import sys

import pytest

from stepwatch import cli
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


@pytest.mark.parametrize(("kind", "alarm"), [("wear", "stalled"), ("task", "warning"), ("task", "critical")])
def test_a_threshold_of_the_other_kind_is_refused(kind, alarm, request):
    model = request.getfixturevalue(f"{kind}_model")
    refusal = finish(*STEPWATCH, "score", model, "unread.csv", f"--{alarm}", "3", status=2).stderr
    assert f"is a {kind} model" in refusal
