from dataclasses import replace

import numpy as np
import pytest

from stepwatch.recordings import Run, read_recording
from stepwatch_training.data.cycles import as_episodes
from stepwatch_training.demo.simulation import arm_episodes, engine_fleet
from tests.needs import real_data

ARM = arm_episodes(8, seed=2)


def in_one_go(recording, rest_seconds, first=0, last=None):
    """The episodes end to end, with a move to the next one's start and a rest. Also each sample's episode."""
    runs, values, owners = recording.runs, [], []
    period = np.median(np.diff(runs[0].times))
    for number, (run, following) in enumerate(zip(runs, [*runs[1:], runs[0]], strict=True)):
        move = np.linspace(run.values[-1], following.values[0], round(0.7 / period))
        values += [run.values, move, np.tile(following.values[0], (round(rest_seconds / period), 1))]
        owners += [number] * len(run.times) + [-1] * (len(move) + len(values[-1]))
    joined = np.concatenate(values).astype(np.float32)[first:last]
    rows = np.arange(len(joined))
    whole = replace(recording, source="table", runs=(Run("shift", rows * period, joined, rows),))
    return whole, np.array(owners)[first:last]


def owners_of(episodes, owners):
    return [sorted(set(owners[episode.rows].tolist()) - {-1}) for episode in episodes]


@pytest.mark.parametrize("rest_seconds", [0, 3, 60])
def test_each_cycle_becomes_an_episode(rest_seconds):
    whole, owners = in_one_go(ARM, rest_seconds)
    episodes = as_episodes(whole, known_task=False).runs
    assert [episode.unit for episode in episodes] == [f"shift-{number}" for number in range(1, 9)]
    for number, episode in enumerate(episodes):
        assert np.sum(owners[episode.rows] == number) > 0.9 * len(ARM.runs[number].times)


def test_cycles_that_are_caught_in_part_are_left_out():
    whole, owners = in_one_go(ARM, 3, first=120, last=-230)
    assert owners_of(as_episodes(whole, known_task=False).runs, owners) == [[n] for n in range(1, 7)]


def test_a_recording_that_was_paused_between_cycles_is_cut_there():
    times = np.concatenate([100 * number + run.times for number, run in enumerate(ARM.runs)])
    values = np.concatenate([run.values for run in ARM.runs])
    whole = replace(ARM, runs=(Run("shift", times, values, np.arange(len(times))),))
    episodes = as_episodes(whole, known_task=False).runs
    assert [set((episode.times // 100).tolist()) for episode in episodes] == [{n} for n in range(8)]


def test_single_episodes_and_lives_stay_whole():
    for recording in (ARM, replace(ARM, runs=ARM.runs[:1]), engine_fleet(3, seed=0)):
        assert as_episodes(recording, known_task=False) is recording


def test_a_model_of_a_job_that_repeats_itself_keeps_it_whole():
    whole, _ = in_one_go(ARM, 1)
    assert as_episodes(whole, known_task=True, typical=80) is whole
    assert len(as_episodes(whole, known_task=True, typical=8).runs) == 8


@pytest.mark.parametrize("name", ["cr5-banana", "so101-pickplace"])
def test_measured_episodes_are_found_again(name):
    recording = read_recording(real_data("robots") / name)
    recording = replace(recording, source="table", runs=recording.runs[:20])
    assert as_episodes(recording, known_task=True) is recording
    whole, owners = in_one_go(recording, 5)
    found = owners_of(as_episodes(whole, known_task=False).runs, owners)
    assert sum(found.count([number]) == 1 for number in range(20)) >= 17
