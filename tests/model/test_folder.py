import json
import shutil
import subprocess
import sys

import pytest

from stepwatch import ModelError, Monitor


@pytest.fixture
def folder(wear_model, tmp_path):
    return shutil.copytree(wear_model, tmp_path / "model")


def edit(folder, **fields):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


@pytest.mark.parametrize("name", ["manifest.json", "encoder.onnx", "tracker.onnx"])
@pytest.mark.parametrize(
    "damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:99])]
)
def test_a_missing_or_cut_file_is_refused_by_name(folder, name, damage):
    damage(folder / name)
    with pytest.raises(ModelError, match=name):
        Monitor.load(folder)


def test_a_graph_from_another_model_is_refused(folder, task_model):
    shutil.copy(task_model / "tracker.onnx", folder)
    with pytest.raises(ModelError, match=r"tracker.onnx is damaged or belongs to another model"):
        Monitor.load(folder)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"format": 99, "kind": "new"}, "newer stepwatch"),
        ({"window": 3}, "do not match encoder.onnx"),
        ({"signals": ["progress", "remaining"]}, "do not match tracker.onnx"),
        ({"kind": "task"}, "do not match"),
        ({"phases": [{"name": "a", "start": 0.5}]}, "first phase must start at 0"),
        ({"period": 0}, "period"),
        ({"run_lengths": []}, "run_lengths"),
    ],
)
def test_a_manifest_that_cannot_be_right_is_refused(folder, fields, cause):
    edit(folder, **fields)
    with pytest.raises(ModelError, match=cause):
        Monitor.load(folder)


def test_a_manifest_saved_with_a_byte_order_mark_opens(folder):
    path = folder / "manifest.json"
    path.write_text(path.read_text(), encoding="utf-8-sig")
    assert Monitor.load(folder).manifest.kind == "wear"


def test_a_device_needs_three_small_files(folder, task_model):
    (folder / "checkpoint.pt").unlink()
    assert Monitor.load(folder).manifest.kind == "wear"
    for model in (folder, task_model):
        assert sum(path.stat().st_size for path in model.iterdir() if path.suffix != ".pt") <= 150_000


def test_telemetry_is_off_before_onnxruntime_is_imported(wear_model):
    program = f"""
import os, sys
os.environ.pop("ORT_DISABLE_TELEMETRY", None)
sys.addaudithook(lambda event, args: event == "import" and args[0] == "onnxruntime"
                 and print(os.environ.get("ORT_DISABLE_TELEMETRY")))
from stepwatch import Monitor
Monitor.load({str(wear_model)!r})
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["1"]
