import json
import sys
from fnmatch import fnmatch
from types import SimpleNamespace

import pytest

from stepwatch import InputError
from stepwatch.recordings import read_recording
from stepwatch.recordings.hub import locate
from tests.recordings.data_sets import write_data_set


@pytest.fixture(autouse=True)
def no_hub(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    monkeypatch.setenv("HF_LEROBOT_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "shared"))
    monkeypatch.chdir(tmp_path)


def test_a_data_set_recorded_on_this_machine_is_found_by_its_id(tmp_path):
    write_data_set(tmp_path / "home/lab/pick")
    assert len(read_recording("lab/pick").runs) == 2


def cached(cache, revision, **info):
    """A data set as the Hub's client keeps it."""
    repository, commit = cache / "datasets--lab--pick", revision.encode().hex()
    folder = write_data_set(repository / "snapshots" / commit)
    described = folder / "meta/info.json"
    described.write_text(json.dumps(json.loads(described.read_text()) | info))
    (repository / "refs").mkdir(exist_ok=True)
    (repository / "refs" / revision).write_text(commit)
    return folder


def test_what_lerobot_downloaded_is_read_at_its_version_tag(tmp_path):
    _, tagged, _ = (cached(tmp_path / "home/hub", revision) for revision in ("v2.1", "v3.0", "main"))
    assert locate("lab/pick") == tagged


def test_a_partial_download_is_completed_if_it_can_be(monkeypatch, tmp_path):
    partial = cached(tmp_path / "home/hub", "v3.0", total_frames=10_000)
    assert locate("lab/pick") == partial
    whole = write_data_set(tmp_path / "whole")
    monkeypatch.setitem(
        sys.modules, "huggingface_hub", SimpleNamespace(snapshot_download=lambda *_, **__: whole)
    )
    assert locate("lab/pick") == whole


def test_without_the_hub_its_clients_own_cache_serves(tmp_path):
    folder = cached(tmp_path / "shared", "main")
    assert locate("lab/pick") == folder


class RevisionNotFoundError(Exception):
    pass


@pytest.mark.parametrize("newest", ["v3.0", "v2.1", "main"])
def test_a_hub_id_is_fetched_at_its_newest_tag_without_its_videos(monkeypatch, tmp_path, newest):
    files, fetched = ["meta/info.json", "data/chunk-000/file-000.parquet", "videos/top/file-000.mp4"], []

    def snapshot_download(name, *, repo_type, revision, cache_dir, allow_patterns):
        assert (name, repo_type, cache_dir) == ("lab/pick", "dataset", tmp_path / "home/hub")
        if revision not in (newest, "main"):
            raise RevisionNotFoundError
        assert revision == newest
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
