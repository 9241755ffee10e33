from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import changed, load_recipe


def trained(recording, folder, effort=0.01, **options):
    recipe = changed(load_recipe("wear"), {"effort": effort})
    train(prepare(recording, TrainingOptions(**options)), recipe, folder, report=False)
    return folder
