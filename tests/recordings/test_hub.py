import sys
from fnmatch import fnmatch
from types import SimpleNamespace

import pytest

from stepwatch import InputError
from stepwatch.recordings import read_recording
from tests.recordings.data_sets import write_data_set


@pytest.fixture(autouse=True)
def no_hub(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    monkeypatch.setenv("HF_LEROBOT_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)


def test_a_data_set_recorded_on_this_machine_is_found_by_its_id(tmp_path):
    write_data_set(tmp_path / "home/lab/pick")
    assert len(read_recording("lab/pick").runs) == 2


def test_a_hub_id_is_fetched_without_its_videos(monkeypatch, tmp_path):
    files, fetched = ["meta/info.json", "data/chunk-000/file-000.parquet", "videos/top/file-000.mp4"], []

    def snapshot_download(name, *, repo_type, allow_patterns):
        assert (name, repo_type) == ("lab/pick", "dataset")
        fetched.extend(file for file in files if any(fnmatch(file, pattern) for pattern in allow_patterns))
        return str(write_data_set(tmp_path / "snapshot"))

    monkeypatch.setitem(sys.modules, "huggingface_hub", SimpleNamespace(snapshot_download=snapshot_download))
    assert len(read_recording("lab/pick").runs) == 2
    assert fetched == files[:2]


def test_a_hub_id_without_the_extra_says_what_to_install():
    with pytest.raises(InputError, match=r"pip install '\.\[lerobot\]"):
        read_recording("lab/pick")


@pytest.mark.parametrize("path", ["logs/pump.csv", "data/pick", "./lab/pick", "a/b/c", "pick"])
def test_a_mistyped_path_is_not_sent_to_the_hub(tmp_path, path):
    (tmp_path / "data").mkdir()
    with pytest.raises(InputError, match="does not exist") as refusal:
        read_recording(path)
    assert "pip install" not in str(refusal.value)
