import subprocess
import sys

import pytest

from stepwatch import InputError
from stepwatch_export import folder as folders
from stepwatch_export.folder import write_folder

OLD = dict.fromkeys(["manifest.json", "encoder.onnx", "tracker.onnx", "report.html"], b"old")
NEW = dict.fromkeys(["manifest.json", "encoder.onnx", "tracker.onnx"], b"new")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def model(tmp_path):
    write_folder(tmp_path / "model", OLD)
    return tmp_path / "model"


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_model_is_replaced_whole_and_the_users_own_files_stay(model, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(folders, "_exchanged", lambda *_: False)
    (model / "notes.txt").write_bytes(b"mine")
    write_folder(model, NEW)
    assert contents(model) == NEW | {"notes.txt": b"mine"}
    assert list(model.parent.iterdir()) == [model]


def test_a_kill_at_any_moment_leaves_the_old_model_or_the_new(model):
    program = f"""
import os, sys
from pathlib import Path
from stepwatch_export.folder import write_folder
calls = iter(range(int(sys.argv[1])))
sys.addaudithook(lambda event, _: event.startswith(("open", "os.", "shutil.")) and next(calls, None) is None
                 and os._exit(9))
write_folder(Path({str(model)!r}), {NEW!r})
os._exit(0)
"""
    outcomes = []
    while subprocess.run([sys.executable, "-c", program, str(2 * len(outcomes))]).returncode == 9:
        outcomes.append(contents(model))
        write_folder(model, OLD)
    assert {str(outcome == NEW) for outcome in outcomes if outcome in (OLD, NEW)} == {"True", "False"}
    assert all(outcome in (OLD, NEW) for outcome in outcomes)


def test_a_link_to_a_model_stays_a_link(model):
    link = model.with_name("current")
    link.symlink_to(model)
    write_folder(link, NEW)
    assert (link.is_symlink(), contents(model)) == (True, NEW)


def test_a_folder_of_other_things_is_not_taken_over(tmp_path):
    (tmp_path / "manifest.json").write_text("a web app's")
    with pytest.raises(InputError, match="holds other files"):
        write_folder(tmp_path, NEW)
    with pytest.raises(InputError, match="is a file"):
        write_folder(tmp_path / "manifest.json", NEW)
    assert contents(tmp_path) == {"manifest.json": b"a web app's"}


def test_a_trained_folder_that_lost_its_graphs_can_be_written_again(tmp_path):
    (tmp_path / "checkpoint.pt").write_bytes(b"weights")
    with pytest.raises(InputError, match="holds other files"):
        write_folder(tmp_path, NEW)
    (tmp_path / "manifest.json").write_bytes(b"old")
    write_folder(tmp_path, NEW | {"checkpoint.pt": b"weights"})
    assert contents(tmp_path) == NEW | {"checkpoint.pt": b"weights"}
