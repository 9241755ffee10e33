from dataclasses import replace

import numpy as np
import pytest

from stepwatch import InputError
from stepwatch.recordings import read_recording
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.data.folds import folds_of
from stepwatch_training.demo.simulation import arm_episodes, engine_fleet
from tests.needs import real_data
from tests.training.runs import recording_of, run_of, wearing


def chosen(recording, **options):
    manifest = prepare(recording, TrainingOptions(**options)).spec
    return manifest.kind, manifest.clock, pytest.approx(manifest.period, rel=0.01)


def test_an_engine_table_is_wear_on_a_counter():
    assert chosen(engine_fleet(8, 0)) == ("wear", "counter", 1)


@pytest.mark.parametrize("life", [50, 5000])
def test_wear_that_stands_far_above_the_noise_is_not_taken_for_a_task(life):
    assert chosen(recording_of(wearing(6, life, wear=20)))[0] == "wear"


def test_an_arm_table_is_a_task_of_about_a_hundred_steps():
    assert chosen(arm_episodes(8, 0)) == ("task", "seconds", 0.1)


def test_a_robot_that_does_not_return_is_a_task():
    random, times = np.random.default_rng(0), np.arange(100) / 30
    reach = (1 - np.cos(np.linspace(0, np.pi, 100)))[:, None] * [1, -2]
    runs = [run_of(reach + random.normal(0, 0.005, reach.shape), str(at), times=times) for at in range(6)]
    assert chosen(recording_of(runs))[0] == "task"


def test_a_task_between_long_waits_is_a_task():
    padded = [np.pad(run.values, ((2000, 2000), (0, 0)), "edge") for run in arm_episodes(4, 0).runs]
    assert chosen(recording_of([run_of(values) for values in padded]))[0] == "task"


def test_a_task_with_an_unfinished_episode_is_a_task():
    runs = [replace(run, finished=index > 0) for index, run in enumerate(arm_episodes(4, 0).runs)]
    assert chosen(recording_of(runs))[0] == "task"


@pytest.mark.parametrize("units", [4, 20])
def test_the_weather_beside_a_wearing_machine_is_not_taken_for_a_task(units):
    random, runs = np.random.default_rng(0), wearing(units, 800)
    for run in runs:
        run.values[:, 2:] = np.sin(run.rows[:, None] / random.uniform(40, 70, 2) + random.uniform(0, 7, 2))
    assert chosen(recording_of(runs))[0] == "wear"


def test_clean_wear_that_is_timed_in_days_is_not_taken_for_a_task():
    runs = [replace(run, times=run.times / 24) for run in wearing(6, 500, wear=50)]
    assert chosen(recording_of(runs))[0] == "wear"


def test_hourly_readings_are_wear_on_a_seconds_clock():
    runs = [replace(run, times=1.7e9 + 3600 * run.times) for run in wearing(6, 100)]
    assert chosen(recording_of(runs, dated=True)) == ("wear", "seconds", 3600)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("executions/ur3-gripper/samples.csv.gz", "task"),
        ("robots/cr5-banana", "task"),
        ("robots/g1-bottle", "task"),
        ("femto_bearings/features.csv", "wear"),
    ],
)
def test_the_kind_of_real_data_is_told_from_its_values_alone(name, kind):
    assert chosen(replace(read_recording(real_data(name)), source="table"))[0] == kind


def test_a_flag_overrules_the_guess():
    assert chosen(engine_fleet(8, 0), kind="task", clock="seconds")[:2] == ("task", "seconds")


def test_validation_holds_out_whole_units_and_none_that_is_excluded():
    runs = [replace(run, unit=f"unit-{index % 10}") for index, run in enumerate(wearing(30, 50))]
    dataset = prepare(recording_of(runs), TrainingOptions("task", exclude=["unit-0"]))
    training, held_out = (
        {run.unit.split()[0] for run in runs} for runs in (dataset.training, dataset.held_out)
    )
    assert (len(training), len(held_out)) == (7, 2)
    assert training | held_out == {f"unit-{index}" for index in range(1, 10)}


def test_a_machine_holds_nothing_out_and_its_units_take_turns_whole():
    runs = [replace(run, unit=f"unit-{index % 10}") for index, run in enumerate(wearing(30, 50))]
    dataset = prepare(recording_of([*runs, replace(runs[0], unit="new", finished=False)]), TrainingOptions())
    *folds, running = folds_of(dataset.training).tolist()
    assert (dataset.held_out, running) == ([], -1)
    assert folds == 3 * folds[:10]
    assert sorted(folds[:10]) == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]


def test_one_machine_with_many_runs_holds_out_runs():
    assert set(folds_of([replace(run, unit="only") for run in wearing(10, 50)])) == set(range(5))


@pytest.mark.parametrize(
    ("runs", "options", "cause"),
    [
        (wearing(3, 50), {"exclude": ["unit-7"]}, "no unit 'unit-7'.*--exclude"),
        (wearing(1, 50), {"exclude": ["unit-0"]}, "leaves no unit"),
        (wearing(3, 4), {}, "no run has the 8 samples"),
        ([replace(run, finished=False) for run in wearing(3, 50)], {"kind": "task"}, "no run is finished"),
        (wearing(3, 50), {"kind": "task", "healthy": True}, "--healthy is for machines"),
        (wearing(3, 50), {"period": 20}, "--period leaves fewer than 8 steps"),
        (wearing(3, 50), {"period": 0.5}, "less than one step"),
        (wearing(3, 50), {"idle": "speed < 3"}, "--idle names .speed., which the model does not read"),
        (wearing(3, 50), {"conditions": ["speed"]}, "no channel .speed.*--conditions"),
        (wearing(3, 5000), {"kind": "task"}, "--clock seconds"),
        (wearing(3, 50), {"horizon": np.inf}, "--horizon"),
    ],
)
def test_data_that_cannot_be_learned_from_is_refused(runs, options, cause):
    with pytest.raises(InputError, match=cause):
        prepare(recording_of(runs), TrainingOptions(**options))


def test_the_horizon_of_hourly_readings_takes_a_duration_and_refuses_bare_hours():
    runs = [replace(run, times=1.7e9 + 3600 * run.times) for run in wearing(6, 100)]
    assert prepare(recording_of(runs, dated=True), TrainingOptions(horizon="2d")).spec.horizon == 172_800
    with pytest.raises(InputError, match=r"--horizon is 48 s, less than 2 steps.*48h"):
        prepare(recording_of(runs, dated=True), TrainingOptions(horizon="48"))


def test_failures_and_units_still_running_are_counted():
    runs = [replace(run, finished=index < 4) for index, run in enumerate(wearing(6, 50))]
    assert (
        prepare(recording_of(runs), TrainingOptions()).endings
        == "4 runs ended in failure, with 2 more still running."
    )


def test_runs_that_are_too_short_are_named_as_in_other_messages():
    runs = [*wearing(3, 50), replace(wearing(1, 4)[0], unit="pump, old")]
    assert prepare(recording_of(runs), TrainingOptions()).notices == [
        "Left out runs of under 8 samples: 'pump, old'."
    ]


def test_unfinished_episodes_are_named():
    runs = [replace(run, finished=index > 0) for index, run in enumerate(arm_episodes(4, 0).runs)]
    endings = prepare(recording_of(runs), TrainingOptions()).endings
    assert endings.startswith("3 episodes went to the end.")
    assert "the others: 'episode-01'." in endings
    assert prepare(arm_episodes(4, 0), TrainingOptions()).endings == ""


@pytest.mark.parametrize(
    ("runs", "scale", "dated", "told"),
    [
        (wearing(4, 50), 10, False, True),  # every tenth cycle
        (wearing(4, 50), 0.5, False, True),  # hours
        (arm_episodes(4, 0).runs, 1000, False, True),  # milliseconds
        (wearing(4, 50), 1, False, False),
        (wearing(4, 50), 10, True, False),
        (arm_episodes(4, 0).runs, 1, False, False),
    ],
)
def test_times_that_may_not_be_seconds_get_a_notice(runs, scale, dated, told):
    recording = recording_of([replace(run, times=scale * run.times) for run in runs], dated)
    assert ("'time' are taken as seconds" in " ".join(prepare(recording, TrainingOptions()).notices)) == told


def test_time_switched_off_is_said_not_to_count():
    hours = np.r_[0:50, 147:197]  # 98 of running, and a gap of 98
    runs = [run_of(run.values[:100], run.unit, times=1.7e9 + 3600 * hours) for run in wearing(4, 200)]
    (notice,) = prepare(recording_of(runs, dated=True), TrainingOptions()).notices
    assert notice.startswith("50% of the recorded time lies in gaps of over 20 h.")


@pytest.mark.parametrize(("period", "jitter"), [(0.1, 0), (60, 2)])
def test_lost_samples_do_not_stretch_the_period(period, jitter):
    ticks = np.flatnonzero(np.arange(500) % 5 != 2)
    times = period * ticks + jitter * np.sin(ticks)
    runs = [run_of(run.values[: len(times)], run.unit, times=times) for run in wearing(4, 1000)]
    assert chosen(recording_of(runs), kind="wear") == ("wear", "seconds", period)
