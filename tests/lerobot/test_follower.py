from copy import deepcopy
from types import SimpleNamespace

import pytest
from msgspec import structs

from stepwatch import Monitor
from stepwatch.lerobot import follower
from stepwatch.lerobot.follower import Follower

FPS, CHUNK = 30, 50


@pytest.fixture
def frames(task_runs):
    return [dict(zip(task_runs.channels, row, strict=True)) for row in task_runs.runs[0].values.tolist()]


def test_the_end_of_a_run_stands_until_the_next_begins(task_model, frames):
    robot = Follower(task_model, fps=FPS)
    ended = [robot._report(frame)["ended"] for frame in [*frames, *frames[:1] * FPS, *frames]]
    changes = [now for before, now in zip([None, *ended], ended, strict=False) if now != before]
    assert changes == ["completed", None, "completed"]
    robot.reset()
    assert (robot.ended, robot.anomalous, robot.reading) == (None, None, None)


@pytest.mark.parametrize("anomalous", [False, True])
def test_the_last_event_says_whether_the_run_was_anomalous(task_model, frames, monkeypatch, anomalous):
    update = Monitor.update

    def judged(*arguments):
        reading = update(*arguments)
        events = tuple(structs.replace(event, anomalous=anomalous) for event in reading.events)
        return structs.replace(reading, events=events)

    monkeypatch.setattr(Monitor, "update", judged)
    robot = Follower(task_model, fps=FPS)
    reports = [robot._report(frame) for frame in frames]
    assert (reports[len(frames) // 2]["anomalous"], reports[-1]["anomalous"]) == (None, anomalous)


def test_calls_once_a_chunk_get_one_warning_that_names_the_way_out(task_model, frames, monkeypatch, caplog):
    robot, seconds = Follower(task_model), iter(range(1000))
    monkeypatch.setattr(follower, "time", SimpleNamespace(time=lambda: next(seconds) * CHUNK / FPS))
    for frame in 2 * frames[::CHUNK]:
        robot._report(frame)
    assert caplog.text.count("step.observe(observation)") == 1


def test_with_observe_calls_once_a_chunk_only_report(task_model, frames, caplog):
    chunked, plain = Follower(task_model, fps=FPS), Follower(task_model, fps=FPS)
    for number, frame in enumerate(frames):
        chunked.observe(frame)
        expected = plain._report(frame)
        if number % CHUNK == 0:
            assert chunked._report(frames[max(0, number - 10)]) == expected
    assert (chunked.ended, caplog.text) == ("completed", "")


def test_a_copy_follows_a_run_of_its_own(task_model, frames):
    robot = Follower(task_model, "arm", FPS)
    robot.observe(frames[0])
    copy = deepcopy(robot)
    assert (copy.get_config(), copy.reading) == (robot.get_config(), None)
