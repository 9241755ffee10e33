import numpy as np

from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.sampling import Sampler
from stepwatch_training.recipe import changed, load_recipe
from tests.training.runs import run_of

STEPS = Steps(
    [run_of(np.zeros((100, 1))), run_of(np.zeros((3, 1))), run_of(np.zeros((80, 1)), finished=False)]
)


def draw(**losses):
    recipe = changed(load_recipe("wear"), {"losses": {"near": 10, "anchors": 5} | losses})
    return Sampler(STEPS, recipe.losses, np.random.default_rng(0)).draw(4000)


def test_positives_are_near_and_negatives_far_within_one_run():
    batch = draw()
    run = STEPS.run[batch.anchor]
    assert (STEPS.run[batch.positive] == run).all()
    assert (STEPS.run[batch.negative] == run).all()
    assert set((batch.positive - batch.anchor)[run == 0]) == set(range(-10, 11)) - {0}
    assert np.abs(batch.negative - batch.anchor)[run == 0].min() == 10


def test_a_share_of_negatives_comes_from_other_runs():
    batch = draw(other_runs=0.5)
    assert 0.45 < np.mean(STEPS.run[batch.negative] != STEPS.run[batch.anchor]) < 0.55


def test_a_unit_that_has_not_failed_anchors_the_start_only():
    batch = draw()
    assert set(batch.first) == {0, 1, 2, 3, 4, 100, 103, 104, 105, 106, 107}
    assert set(batch.last) == {95, 96, 97, 98, 99, 102}


def test_a_window_never_reaches_into_the_run_before():
    assert STEPS.windows(np.array([101, 50]), 4).tolist() == [[100, 100, 100, 101], [47, 48, 49, 50]]
