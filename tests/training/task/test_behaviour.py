"""What an operator sees of the simulated arm, through the exported model."""

import numpy as np
import pytest

from stepwatch import Monitor
from stepwatch.scoring.playback import play
from stepwatch_training.data.episodes import trim
from stepwatch_training.task import trials
from tests.monitor.feeding import alarms_of, events_of, feed

RATE_HZ = 30


@pytest.fixture
def monitor(arm_model):
    return Monitor.load(arm_model)


@pytest.fixture
def episodes(task_runs):
    return trim(task_runs.runs)


def outcomes(readings):
    return [event.type for event in events_of(readings, "started", "completed", "abandoned")]


def waiting(pose, seconds):
    return pose + np.random.default_rng(0).normal(0, 0.08, (seconds * RATE_HZ, len(pose)))


def test_a_recording_with_no_idle_ends_is_completed_and_passes_each_phase_once(monitor, episodes):
    for readings in play(monitor, episodes):
        assert outcomes(readings) == ["started", "completed"]
        assert [e.phase for e in events_of(readings, "phase")] == [p.name for p in monitor.manifest.phases]
        assert alarms_of(readings) == []


def test_episodes_with_no_rest_between_them_are_told_apart(monitor, episodes):
    readings = feed(monitor, np.concatenate([episode.values for episode in episodes * 3]))
    assert outcomes(readings) == ["started", "completed"] * 3 * len(episodes)
    assert alarms_of(readings) == []


def test_a_waiting_arm_with_noisy_joints_is_idle(monitor, task_runs):
    readings = feed(monitor, waiting(task_runs.runs[0].values[0], seconds=60))
    assert {(r.status, r.progress, r.phase) for r in readings[RATE_HZ:]} == {("idle", 0, None)}
    assert events_of(readings) == []


def test_a_long_freeze_is_stalled_and_loses_nothing(monitor, episodes):
    before, after = np.array_split(episodes[0].values, 2)
    feed(monitor, before)
    frozen = feed(monitor, waiting(before[-1], seconds=120))
    assert alarms_of(frozen) == [("alarm", "anomaly"), ("alarm", "stalled")]
    assert frozen[-1].progress == pytest.approx(frozen[3 * RATE_HZ].progress, abs=0.005)
    assert frozen[-1].progress == pytest.approx(0.5, abs=0.1)
    resumed = feed(monitor, after)
    assert (("cleared", "stalled") in alarms_of(resumed), outcomes(resumed)) == (True, ["completed"])


def test_a_run_that_stops_for_good_just_short_of_its_end_is_anomalous(monitor, episodes):
    for episode in episodes:
        most = episode.values[: round(0.88 * len(episode.values))]
        readings = feed(monitor, np.concatenate([most, waiting(most[-1], seconds=10)]))
        assert ("alarm", "anomaly") in alarms_of(readings)
        assert all(event.anomalous for event in events_of(readings, "completed"))
        monitor.reset(readings[0].unit)


@pytest.mark.parametrize("retrace", [True, False])
def test_going_home_half_way_is_abandoned_although_the_task_ends_there_too(monitor, episodes, retrace):
    for readings in play(monitor, [trials.abandoned(episode, retrace) for episode in episodes]):
        assert outcomes(readings) == ["started", "abandoned"]


def test_backwards_play_is_not_completed(monitor, episodes):
    for readings in play(monitor, [trials.backwards(episode) for episode in episodes]):
        assert "completed" not in outcomes(readings)


def test_an_arm_met_in_mid_task_is_picked_up_where_it_is(monitor, episodes):
    for readings in play(monitor, [trials.met_midway(episode, 0.5).run for episode in episodes]):
        assert outcomes(readings) == ["started", "completed"]
        assert readings[len(readings) // 2].progress == pytest.approx(0.75, abs=0.1)


def test_a_joint_recalibrated_within_its_range_is_named_until_it_is_put_right(monitor, episodes):
    wrist = monitor.manifest.channels.index("wrist_flex.pos")
    readings = feed(monitor, trials.shifted(episodes[0], wrist, -15).values)
    assert {e.name: e.channels for e in events_of(readings, "alarm")}["unfamiliar"] == ("wrist_flex.pos",)
    assert outcomes(readings) == ["started", "completed"]
    assert (readings[-1].status, readings[-1].remaining) == ("unfamiliar", None)
    assert ("cleared", "unfamiliar") in alarms_of(feed(monitor, episodes[1].values))


def test_joints_in_radians_are_unfamiliar(monitor, episodes):
    readings = feed(monitor, np.radians(episodes[0].values))
    assert readings[-1].status == "unfamiliar"
    assert "wrist_flex.pos" in events_of(readings, "alarm")[0].channels
