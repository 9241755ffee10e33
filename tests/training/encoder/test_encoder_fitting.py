from dataclasses import replace

import pytest

from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.calibration import rank_correlation
from stepwatch_training.pipeline import train_encoder
from stepwatch_training.recipe import changed, load_recipe
from tests.training.runs import recording_of, wearing


@pytest.mark.parametrize(("units", "channels"), [(6, 4), (1, 4), (1, 1)])
def test_the_angle_is_learnt_with_no_finished_run(units, channels):
    runs = [replace(run, values=run.values[:, :channels]) for run in wearing(units, 100)]
    dataset = prepare(recording_of(runs), TrainingOptions(kind="wear"))
    running = [replace(run, finished=False) for run in dataset.training]
    recipe = changed(load_recipe("wear"), {"encoder": {"steps": 60, "batch": 64}})
    fitted, _ = train_encoder(replace(dataset, training=running), recipe)
    steps = Steps(running[:1])
    assert rank_correlation(fitted.encoder.encode(steps).theta.numpy(), steps.share) > 0.8
