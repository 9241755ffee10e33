import pytest

from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.demo.simulation import arm_episodes
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import changed, load_recipe


@pytest.fixture(scope="session")
def arm_model(tmp_path_factory):
    """Today's model of the simulated arm. `task_model` is the released one."""
    folder = tmp_path_factory.mktemp("arm") / "model"
    recipe = changed(load_recipe("task"), {"refit": False, "effort": 0.7, "encoder": {"steps": 100}})
    train(prepare(arm_episodes(30, seed=0), TrainingOptions()), recipe, folder, report=False)
    return folder
