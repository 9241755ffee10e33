from dataclasses import replace

import numpy as np
import pytest

from stepwatch import InputError
from stepwatch.model.folder import Model
from stepwatch_training.data.episodes import trim
from stepwatch_training.task import trials
from stepwatch_training.task.evaluation import evaluate, validate
from tests.training.runs import run_of


def test_a_slowed_episode_takes_half_as_long_again_plus_a_third_and_each_frame_keeps_its_target():
    slowed = trials.slowed(run_of(np.linspace(0, 1, 101)[:, None]))
    assert trials.duration(slowed.run) == 183
    assert slowed.run.values[:, 0] == pytest.approx(slowed.progress)
    assert np.isclose(slowed.progress, 0.4).sum() == 34


def test_the_simulated_arm_beats_the_clock_at_any_pace_and_rate(arm_model, task_runs, tmp_path):
    truth = tmp_path / "moments.csv"
    grasps = [(run.unit, run.times[(np.diff(run.values[:, -1]) < -0.5).argmax()]) for run in task_runs.runs]
    truth.write_text("unit,name,time\nanother,grasp,1\n" + "".join(f"{u},grasp,{t}\n" for u, t in grasps))
    figures = {figure.name: figure for figure in evaluate(Model.load(arm_model), task_runs, truth)}
    assert figures["slowed_error"].value < 0.04 < 0.2 < figures["slowed_error"].baseline
    for name in ("half_rate_error", "triple_rate_error"):
        assert figures[name].value == pytest.approx(figures["progress_error"].value, abs=0.01)
    assert figures["grasp_spread"].value < min(0.03, figures["grasp_spread"].baseline)
    assert figures["coverage"].value > 0.8
    assert figures["stream_completed"].value == figures["frozen_stalled"].value == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("unit,time\nepisode-01,2\n", "name"),
        ("unit,outcome\nepisode-01,so-so\n", "good or failed"),
        ("unit,name,time\n2,grasp,2\n3,grasp,soon\n", "'soon'"),
        ("unit,name,time\nstranger,grasp,2\n", "no moment of any unit"),
    ],
)
def test_a_truth_file_that_cannot_be_used_says_why(arm_model, task_runs, tmp_path, text, cause):
    (tmp_path / "moments.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        evaluate(Model.load(arm_model), task_runs, tmp_path / "moments.csv")


def test_a_model_of_another_task_is_not_fit(arm_model, task_runs):
    model = Model.load(arm_model)
    assert validate(model, task_runs.runs).fit
    assert not validate(model, [trials.backwards(run) for run in trim(task_runs.runs)]).fit


def test_outcomes_part_the_failed_episodes_from_the_good(arm_model, task_runs, tmp_path):
    *good, last = task_runs.runs
    recording = replace(task_runs, runs=(*good, trials.jolted(last, 0.5, 2, 400)))
    (tmp_path / "labels.csv").write_text(f"unit,outcome\n{good[0].unit},good\n{last.unit},failed\n")
    figures = {f.name: f for f in evaluate(Model.load(arm_model), recording, tmp_path / "labels.csv")}
    assert [figures[f"anomaly_{name}"].value for name in ("failed", "false", "slower")] == [1, 0, 0]
    assert (figures["anomaly_failed"].baseline, figures["anomaly_slower"].baseline) == (0, 1)
    assert figures["anomaly_lead"].value == pytest.approx(last.times[-1] / 2, rel=0.15)


def test_a_released_model_is_judged_without_the_anomaly(task_model, task_runs):
    validation = validate(Model.load(task_model), task_runs.runs)
    assert validation.fit
    assert "anomaly" not in validation.verdict
