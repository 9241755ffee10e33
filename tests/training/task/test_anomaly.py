"""Failed executions of the simulated arm, through the exported model."""

from dataclasses import replace

import numpy as np
import pytest

from stepwatch import Monitor
from stepwatch.scoring.playback import play
from stepwatch_training.data.episodes import trim
from stepwatch_training.task import trials
from stepwatch_training.task.envelope import TIMING, Envelope, Passage
from tests.monitor.feeding import events_of

ELBOW, GRIPPER = 2, 5


@pytest.fixture
def episodes(task_runs):
    return trim(task_runs.runs)


def judged(model, runs):
    """The alarms and the last event of each run."""
    return [
        (events_of(readings, "alarm"), (events_of(readings, "completed", "abandoned") or [None])[0])
        for readings in play(Monitor.load(model), runs)
    ]


@pytest.mark.parametrize("change", [lambda episode: episode, trials.evenly_slower], ids=["plain", "slower"])
def test_a_good_run_is_not_anomalous(arm_model, episodes, change):
    for alarms, last in judged(arm_model, list(map(change, episodes))):
        assert (alarms, last.type, last.anomalous) == ([], "completed", False)
        assert 0 < last.anomaly < 1


def test_a_collision_far_out_of_range_is_an_anomaly_and_not_unfamiliar(arm_model, episodes):
    for alarms, last in judged(arm_model, [trials.jolted(e, 0.5, ELBOW, 2000) for e in episodes]):
        assert {alarm.name for alarm in alarms} == {"anomaly"}
        assert alarms[0].channels == ("elbow_flex.pos",)
        assert alarms[0].deviations["elbow_flex.pos"] > 0
        assert alarms[0].phase
        assert (last.type, last.anomalous) == ("completed", True)


def test_a_stop_that_does_not_belong_is_an_anomaly(arm_model, episodes):
    for alarms, last in judged(arm_model, [trials.stopped(episode, 0.5) for episode in episodes]):
        assert (alarms[0].name, last.anomalous) == ("anomaly", True)


def test_a_skipped_step_is_an_anomaly(arm_model, episodes):
    for alarms, _ in judged(arm_model, [trials.skipping(episode, 0.25) for episode in episodes]):
        assert alarms[0].name == "anomaly"


def test_an_end_with_the_gripper_open_is_anomalous(arm_model, task_runs):
    def left_open(episode):
        values = episode.values.copy()
        values[int(0.8 * len(values)) :, GRIPPER] = 38
        return replace(episode, values=values)

    for alarms, _ in judged(arm_model, list(map(left_open, task_runs.runs))):
        assert (alarms[0].name, alarms[0].channels[0]) == ("anomaly", "gripper.pos")


def test_a_missing_joint_is_unfamiliar_and_hides_no_fault_of_another(arm_model, episodes):
    values = episodes[0].values.copy()
    values[len(values) // 4 :, 4] = np.nan
    blind = replace(episodes[0], values=values)
    ((calm, _),) = judged(arm_model, [blind])
    ((hit, _),) = judged(arm_model, [trials.jolted(blind, 0.6, ELBOW, 500)])
    assert [(a.name, a.channels) for a in calm] == [("unfamiliar", ("wrist_roll.pos",))]
    assert [(a.name, a.channels[0]) for a in hit[1:2]] == [("anomaly", "elbow_flex.pos")]


def test_a_tenth_of_failed_episodes_does_not_raise_the_limits():
    random, belief = np.random.default_rng(0), np.eye(12, dtype=np.float32).repeat(5, axis=0)

    def passages(bump):
        features = random.normal(size=(len(belief), 2 + TIMING)).astype(np.float32)
        features[20:30, 0] += bump
        return [Passage(features, belief, 0)]

    scores = Envelope(1, 12).fit([passages(15 * (number < 10)) for number in range(100)], len(belief))
    assert scores[:10].min() > 1 > np.quantile(scores[10:], 0.98)
