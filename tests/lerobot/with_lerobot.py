"""Tests against the real lerobot, for `make test-lerobot`. The file's name keeps them out of `make test`."""

import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from huggingface_hub.utils import filter_repo_objects
from lerobot.configs.types import FeatureType, PolicyFeature
from lerobot.datasets.lerobot_dataset import LeRobotDataset
from lerobot.datasets.utils import build_dataset_frame, hw_to_dataset_features
from lerobot.policies.act.configuration_act import ACTConfig
from lerobot.policies.act.modeling_act import ACTPolicy
from lerobot.policies.act.processor_act import make_act_pre_post_processors
from lerobot.processor import PolicyProcessorPipeline, make_default_robot_observation_processor
from lerobot.robots import Robot
from lerobot.utils.control_utils import predict_action
from lerobot.utils.rabc import RABCWeights

from stepwatch import InputError, Monitor
from stepwatch.lerobot.bridge import Bridge
from stepwatch.lerobot.processor import ProgressStep
from stepwatch.recordings import read_recording
from stepwatch.recordings.hub import WITHOUT_VIDEOS
from stepwatch.scoring.playback import play
from tests.brokers import wait_until

FPS = 30
STEPWATCH = [sys.executable, "-m", "stepwatch"]


class PlaybackRobot(Robot):
    """Gives the frames of a simulated episode, with a camera beside its joints."""

    name = "playback"
    is_connected = is_calibrated = True

    def __init__(self, channels, run, folder):
        super().__init__(SimpleNamespace(id="arm", calibration_dir=folder))
        self.channels, self.frames = channels, iter(run.values.tolist())

    @property
    def observation_features(self):
        return {**self.action_features, "top": (8, 8, 3)}

    @property
    def action_features(self):
        return dict.fromkeys(self.channels, float)

    def get_observation(self):
        return {
            **dict(zip(self.channels, next(self.frames), strict=True)),
            "top": np.zeros((8, 8, 3), np.uint8),
        }

    def send_action(self, action):
        return action

    def connect(self, calibrate=True):
        """There is no hardware to prepare or to release."""

    calibrate = configure = disconnect = connect


@pytest.fixture
def robot(task_runs, tmp_path):
    return PlaybackRobot(task_runs.channels, task_runs.runs[0], tmp_path)


@pytest.fixture(scope="module")
def expected(task_model, task_runs):
    """The readings of the episode that `robot` plays."""
    return play(Monitor.load(task_model), task_runs.runs[:1])[0]


@pytest.fixture(scope="module")
def data_set(task_runs, tmp_path_factory):
    """The simulated episodes, recorded by LeRobot's own writer."""
    folder = tmp_path_factory.mktemp("lerobot")
    robots = [PlaybackRobot(task_runs.channels, run, folder) for run in task_runs.runs]
    features = hw_to_dataset_features(robots[0].observation_features, "observation", use_video=False)
    writer = LeRobotDataset.create("lab/pick", FPS, features, root=folder / "pick", use_videos=False)
    for robot, run in zip(robots, task_runs.runs, strict=True):
        for _ in run.times:
            writer.add_frame(
                {**build_dataset_frame(features, robot.get_observation(), "observation"), "task": "pick"}
            )
        writer.save_episode()
    writer.finalize()
    return folder / "pick"


def test_what_lerobot_wrote_opens_in_our_reader(data_set, task_runs):
    recording = read_recording(data_set)
    assert recording.channels == task_runs.channels
    for read, played in zip(recording.runs, task_runs.runs, strict=True):
        np.testing.assert_array_equal(read.values, played.values)
        np.testing.assert_allclose(read.times, np.arange(len(played.times)) / FPS, atol=1e-5)


def test_rabc_weights_frames_by_our_progress_file(data_set, task_model):
    path = data_set / "sarm_progress.parquet"
    subprocess.run([*STEPWATCH, "score", task_model, data_set, "-o", path], check=True)
    frames = LeRobotDataset("lab/pick", root=data_set)
    weights = RABCWeights(path, chunk_size=FPS)
    assert sorted(weights.progress_lookup) == list(range(len(frames)))
    episode = weights.episode_boundaries[1]
    working, finished = frames[(episode["start"] + episode["end"]) // 2], frames[episode["end"] - 1]
    batch, _ = weights.compute_batch_weights({"index": torch.stack([working["index"], finished["index"]])})
    assert batch[0] > batch[1]


def test_a_running_policy_gets_progress_and_the_same_actions(robot, task_model, expected):
    joints = (len(robot.channels),)
    config = ACTConfig(
        input_features={
            "observation.state": PolicyFeature(FeatureType.STATE, joints),
            "observation.environment_state": PolicyFeature(FeatureType.ENV, joints),
        },
        output_features={"action": PolicyFeature(FeatureType.ACTION, joints)},
        device="cpu",
        dim_model=16,
        dim_feedforward=16,
    )
    scale = {"mean": torch.ones(joints), "std": torch.full(joints, 30.0)}
    before, after = make_act_pre_post_processors(config, {"observation.state": scale, "action": scale})
    policy, step = ACTPolicy(config), ProgressStep(task_model, fps=FPS)
    features = hw_to_dataset_features(robot.action_features, "observation")
    frames = [build_dataset_frame(features, robot.get_observation(), "observation") for _ in expected]

    def act(frame):
        frame = {**frame, "observation.environment_state": np.zeros(joints, np.float32)}
        return predict_action(frame, policy, torch.device("cpu"), before, after, use_amp=False)

    plain = [act(frame) for frame in frames]
    policy.reset()
    before.steps.insert(0, step)
    for frame, action, reading in zip(frames, plain, expected, strict=True):
        assert torch.equal(act(frame), action)
        assert step.reading.progress == pytest.approx(reading.progress, abs=1e-3)
    assert step.reading.progress > 0.9


def test_the_step_reads_a_robots_own_observations_and_starts_afresh_on_reset(robot, task_model, expected):
    pipeline, step = make_default_robot_observation_processor(), ProgressStep(task_model, fps=FPS)
    pipeline.steps.append(step)
    observations = [robot.get_observation() for _ in range(len(expected) // 2)]
    for observation in observations:
        assert pipeline(observation).keys() == observation.keys()
    assert step.reading.phase == expected[len(observations) - 1].phase is not None
    pipeline.reset()
    pipeline(observations[0])
    assert (step.reading.phase, step.reading.progress) == (None, 0)


def test_a_saved_pipeline_loads_in_a_program_that_never_imported_stepwatch(task_model, task_runs, tmp_path):
    PolicyProcessorPipeline([ProgressStep(task_model)], name="before").save_pretrained(tmp_path)
    script = (
        "import torch; from lerobot.processor import PolicyProcessorPipeline as Pipeline;"
        "pipeline = Pipeline.from_pretrained('./', 'before.json');"
        f"batch = pipeline({{'observation.state': torch.tensor({task_runs.runs[0].values[:1].tolist()})}});"
        "print(batch['progress'], batch['phase'])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split() == [b"0.0", b"None"]


def test_a_shuffled_training_batch_is_not_mistaken_for_a_robot(task_model, task_runs):
    with pytest.raises(InputError, match="progress file"):
        PolicyProcessorPipeline([ProgressStep(task_model)])(
            {"observation.state": torch.zeros(8, len(task_runs.channels))}
        )


def test_the_agent_follows_a_robot_through_the_bridge(robot, broker, task_model, expected, tmp_path):
    listener = broker.listen("stepwatch/#")
    flags = ["--model", task_model, "--broker", broker.url, "--topic", "robots/{unit}/joints"]
    with subprocess.Popen([*STEPWATCH, "run", *flags, "--state", tmp_path / "state"]) as agent:
        try:
            listener.wait(1, "stepwatch/agents/+/status")
            with Bridge(broker.url, "arm") as bridge:
                wait_until(lambda: bridge.online)
                for frame in range(len(expected)):
                    bridge.publish(robot.get_observation(), time=frame / FPS)
            types = [event.type for reading in expected for event in reading.events]
            events = listener.wait(len(types), "stepwatch/units/arm/event")
        finally:
            agent.terminate()
    assert [event["type"] for event in events] == types
    assert types[0] == "started"


def test_train_takes_a_hub_id_from_the_hubs_cache(data_set, tmp_path):
    repository, commit = tmp_path / "hub/datasets--lab--pick", "0" * 40
    shutil.copytree(data_set, repository / "snapshots" / commit)
    (repository / "refs").mkdir()
    (repository / "refs/main").write_text(commit)
    cached = {**os.environ, "HF_HOME": str(tmp_path), "HF_HUB_OFFLINE": "1"}
    subprocess.run(
        [*STEPWATCH, "train", "lab/pick", "-o", "model", "--recipe", "quick"],
        cwd=tmp_path,
        env=cached,
        check=True,
    )
    assert Monitor.load(tmp_path / "model").manifest.kind == "task"
    unknown = subprocess.run(
        [*STEPWATCH, "train", "lab/other", "-o", "other"], cwd=tmp_path, env=cached, capture_output=True
    )
    assert (unknown.returncode, b"the Hub did not give it" in unknown.stderr) == (2, True)


def test_the_hubs_own_filter_leaves_the_videos_out():
    wanted = ["meta/info.json", "meta/episodes/chunk-000/file-000.parquet", "data/chunk-000/file-000.parquet"]
    files = [*wanted, "videos/top/chunk-000/file-000.mp4", "images/top/episode-000000/frame-000000.png"]
    assert list(filter_repo_objects(files, allow_patterns=WITHOUT_VIDEOS)) == wanted
