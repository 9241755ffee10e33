import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stepwatch import InputError
from stepwatch.recordings import Layout, read_recording
from tests.needs import real_data
from tests.recordings.contents import contents
from tests.recordings.data_sets import EPISODES, STATE, write_data_set

RUNS = [("0", [0, 0.1, 0.2], EPISODES[0]), ("1", [0, 0.1], EPISODES[1])]
FOUND_AS = {
    "v2.0": {"version": "v2.0"},
    "v3.0": {"version": "v3.0"},
    "nested names": {"names": [["pan", "lift"]]},
    "names under a heading": {"names": {"motors": ["pan", "lift"]}},
    "names with positions": {"names": {"lift": 1, "pan": 0}},
    "state": {"key": "state"},
    "the only observation": {"key": "observation.angles"},
    "fixed lists of doubles": {STATE: pa.array(EPISODES[0] + EPISODES[1], pa.list_(pa.float64(), 2))},
    "no bookkeeping": dict.fromkeys(["index", "task_index", "frame_index", "episode_index"]),
    "no timestamps": {"timestamp": None},
    "timestamps left at zero": {"timestamp": [0.0] * 5},
    "timestamps in milliseconds": {"timestamp": [0, 100, 200, 0, 100]},
    "an infinite timestamp": {"timestamp": [0, 0.1, float("inf"), 0, 0.1]},
    "timestamps in lists": {"timestamp": [[0], [0.1], [0.2], [0], [0.1]]},
}


@pytest.mark.parametrize("way", FOUND_AS)
def test_data_sets_as_they_are_found_read_alike(tmp_path, way):
    recording = read_recording(write_data_set(tmp_path, **FOUND_AS[way]))
    assert (recording.source, recording.dated, recording.channels) == ("lerobot", True, ("pan", "lift"))
    assert contents(recording) == RUNS


@pytest.mark.parametrize("names", [None, ["state"], ["motor", "motor"]])
def test_names_that_do_not_fit_the_state_are_replaced_by_numbers(tmp_path, names):
    assert read_recording(write_data_set(tmp_path, names=names)).channels == ("state_0", "state_1")


def test_groots_modality_file_names_the_joints(tmp_path):
    write_data_set(tmp_path, "v2.0", names=None, frame_index=None)
    spans = {"arm": {"start": 0, "end": 1}, "hand": {"start": 1, "end": 2}}
    (tmp_path / "meta/modality.json").write_text(json.dumps({"state": spans}))
    assert read_recording(tmp_path).channels == ("arm_0", "hand_0")


def test_a_state_kept_limb_by_limb_is_put_together(tmp_path):
    write_data_set(tmp_path, key="observation.state.arm", **{"observation.state.grip": [1.0] * 5})
    recording = read_recording(tmp_path)
    assert recording.channels == ("pan", "lift", "state.grip_0")
    assert recording.runs[1].values[0].tolist() == [6, 7, 1]


def test_a_state_under_an_unknown_name_is_asked_for(tmp_path):
    write_data_set(tmp_path, key="angles", action=[0.0] * 5)
    with pytest.raises(InputError, match=r"--feature.*'angles', 'action'"):
        read_recording(tmp_path)
    assert contents(read_recording(tmp_path, Layout(feature="angles"))) == RUNS


def test_images_are_never_read(tmp_path):
    write_data_set(tmp_path, "v3.0", **{"observation.images.top": [b"picture"] * 5})
    path = tmp_path / "data/chunk-000/file-000.parquet"
    group = pq.read_metadata(path).row_group(0)
    with path.open("r+b") as file:
        file.seek(group.column(group.num_columns - 1).dictionary_page_offset)
        file.write(b"\xff" * 16)
    with pytest.raises(OSError, match="deserialize"):
        pq.read_table(path)
    assert contents(read_recording(tmp_path)) == RUNS


def test_a_foreign_file_among_the_episodes_is_left_out(tmp_path):
    write_data_set(tmp_path)
    pq.write_table(
        pa.table({"episode_index": [0], "reward": [1.0]}), tmp_path / "data/chunk-000/extra.parquet"
    )
    assert contents(read_recording(tmp_path)) == RUNS


@pytest.mark.parametrize("found", [{"version": "v2.1"}, {"version": "v3.0"}, {"task_index": None}])
def test_several_tasks_are_listed_and_one_is_chosen(tmp_path, found):
    write_data_set(tmp_path, tasks=["pick the cube", "wipe the table"], **found)
    with pytest.raises(InputError, match=r"(?s)--task.*0  'pick the cube'.*1  'wipe the table'"):
        read_recording(tmp_path)
    for task, runs in [("1", RUNS[1:]), ("Cube", RUNS[:1]), ("all", RUNS)]:
        assert contents(read_recording(tmp_path, Layout(task=task))) == runs


def test_a_task_that_fits_none_or_several_is_refused(tmp_path):
    write_data_set(tmp_path, tasks=["pick the cube", "wipe the table"])
    for task in ("the", "fold"):
        with pytest.raises(InputError, match=f"--task '{task}' fits"):
            read_recording(tmp_path, Layout(task=task))


def test_unix_times_that_float32_has_rounded_to_minutes_give_way_to_the_frame_rate(tmp_path):
    stamps = pa.array([1.7e9, 1.7e9, 1.7e9, 1.7e9 + 128], pa.float32())
    write_data_set(tmp_path, episodes=[[[0, 1]] * 4], timestamp=stamps)
    assert read_recording(tmp_path).runs[0].times.tolist() == [0, 0.1, 0.2, 0.3]


def test_an_episode_in_two_files_is_refused(tmp_path):
    chunk = write_data_set(tmp_path) / "data/chunk-000"
    shutil.copy(chunk / "episode_000001.parquet", chunk / "file-000.parquet")
    with pytest.raises(InputError, match=r"episode 1 is in both .*episode_000001.* and .*file-000"):
        read_recording(tmp_path)


def test_a_linked_folder_is_read_and_a_hidden_one_is_not(tmp_path):
    chunk = write_data_set(tmp_path) / "data/chunk-000"
    shutil.copytree(chunk, tmp_path / "data/.backup")
    chunk.symlink_to(chunk.rename(tmp_path / "elsewhere"))
    assert contents(read_recording(tmp_path)) == RUNS
    shutil.rmtree(tmp_path / "data/.backup")
    assert contents(read_recording(tmp_path)) == RUNS


@pytest.mark.parametrize("state", [None, {"arm": [0, 2]}, {"arm": {"start": "0", "end": "2"}}])
def test_a_modality_file_of_another_shape_is_named(tmp_path, state):
    (write_data_set(tmp_path, names=None) / "meta/modality.json").write_text(json.dumps({"state": state}))
    with pytest.raises(InputError, match=r"modality\.json is not as GR00T"):
        read_recording(tmp_path)


def test_a_partial_copy_is_pointed_out(tmp_path, caplog):
    (write_data_set(tmp_path) / "data/chunk-000/episode_000000.parquet").unlink()
    assert contents(read_recording(tmp_path)) == RUNS[1:]
    assert "only 1 of its 2 episodes" in caplog.text


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("meta/info.json", "{", "not JSON"),
        ("meta/info.json", "[]", "not as LeRobot writes it"),
        ("meta/info.json", '{"features": [1]}', "not as LeRobot writes it"),
        ("data/chunk-000/episode_000001.parquet", "version https://git-lfs", "episode_000001.*git lfs pull"),
    ],
)
def test_a_damaged_data_set_names_the_file(tmp_path, file, content, message):
    (write_data_set(tmp_path) / file).write_text(content)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path)


@pytest.mark.parametrize(
    ("name", "episodes", "frames", "first_joint"),
    [
        ("cr5-banana", 81, 18039, "joint_0"),
        ("g1-bottle", 100, 35965, "kLeftShoulderPitch"),
        ("so101-pickplace", 20, 15980, "shoulder_pan.pos"),
    ],
)
def test_real_data_sets_give_every_frame(name, episodes, frames, first_joint):
    recording = read_recording(real_data(f"robots/{name}"))
    assert [run.unit for run in recording.runs] == [str(episode) for episode in range(episodes)]
    assert sum(len(run.times) for run in recording.runs) == frames
    assert recording.channels[0] == first_joint


def test_the_gripper_command_can_be_read_from_the_action():
    recording = read_recording(
        real_data("robots/cr5-banana"), Layout(feature="action", channels=("gripper",))
    )
    assert set(recording.runs[0].values[:, 0].tolist()) == {0, 1}
