"""`train --phases`."""

import numpy as np
import pytest

from stepwatch import InputError
from stepwatch.model.folder import Model
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.demo.simulation import arm_episodes
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import changed, load_recipe
from stepwatch_training.task.evaluation import evaluate
from stepwatch_training.task.marks import in_order, read_marks


def marked(path, runs):
    """The gripper closes on the object, and opens over the box."""
    rows = ["unit,phase,start"]
    for run in runs:
        gripper = run.values[:, -1]
        opened = (gripper > 30).argmax()
        closed = opened + (gripper[opened:] < 25).argmax()
        released = closed + 15 + (gripper[closed + 15 :] > 25).argmax()
        starts = {"reach": 0, "carry": closed, "return": released}
        rows += [f"{run.unit},{name},{run.times[at]}" for name, at in starts.items()]
    path.write_text("\n".join(rows))
    return path


@pytest.fixture
def spec(task_runs):
    return prepare(task_runs, TrainingOptions()).spec


def test_five_marked_episodes_name_the_phases_of_others_at_any_pace(tmp_path, task_runs):
    recording = arm_episodes(15, seed=0)
    dataset = prepare(recording, TrainingOptions())
    marks = read_marks(marked(tmp_path / "marks.csv", recording.runs[:5]), recording.runs, dataset.spec)
    recipe = changed(load_recipe("task"), {"refit": False, "effort": 0.3, "encoder": {"steps": 50}})
    manifest = train(dataset, recipe, tmp_path / "model", report=False, marks=marks)
    assert [phase.name for phase in manifest.phases] == ["reach", "carry", "return"]
    truth = marked(tmp_path / "truth.csv", task_runs.runs)
    figures = {figure.name: figure for figure in evaluate(Model.load(tmp_path / "model"), task_runs, truth)}
    assert figures["phase"].value > 0.9
    assert figures["phase_slower"].value > 0.9 > 0.7 > figures["phase_slower"].baseline


def test_an_episode_may_lack_a_phase():
    assert in_order({0: {"c": 9, "a": 0}, 1: {"a": 0, "b": 2, "c": 5}}) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["episode-01,a,0", "episode-01,b,2", "episode-02,b,0", "episode-02,a,2"], "different orders"),
        (["episode-01,a,0", "episode-01,a,2"], "twice"),
        (["episode-01,a,0", "episode-01,b,2000"], "runs from 0 to"),
        (["episode-01,,0", "episode-01,,2", "episode-02,b,2"], "is empty"),
        (["stranger,a,0"], "episode-01"),
    ],
)
def test_marks_that_cannot_be_used_say_why(tmp_path, task_runs, spec, rows, cause):
    (tmp_path / "marks.csv").write_text("\n".join(["unit,phase,start", *rows]))
    with pytest.raises(InputError, match=cause):
        read_marks(tmp_path / "marks.csv", task_runs.runs, spec)


def test_marks_are_counted_in_steps_from_the_start_of_their_run(tmp_path, task_runs, spec):
    (tmp_path / "marks.csv").write_text("unit,phase,start\nepisode-02,a,0\nepisode-02,b,2")
    (starts,) = read_marks(tmp_path / "marks.csv", task_runs.runs, spec).values()
    assert np.array(list(starts.values())) * spec.period == pytest.approx([0, 2])
