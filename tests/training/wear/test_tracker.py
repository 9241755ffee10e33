import numpy as np
import pytest
import torch
from sklearn.ensemble import ExtraTreesRegressor

from stepwatch.model.graph import Graph
from stepwatch_export.graphs import to_onnx
from stepwatch_training.wear.averages import RunningAverages
from stepwatch_training.wear.blend import fit_blend
from stepwatch_training.wear.examples import Fleet
from stepwatch_training.wear.failure_modes import cluster_failures, name_failure_modes
from stepwatch_training.wear.readers import forest
from stepwatch_training.wear.readers.life_table import LifeTable


def test_training_examples_hold_what_the_shipped_tracker_would():
    averages, life, state = RunningAverages(life=100), torch.randn(80, 5), torch.zeros(1, 31)
    for step in life[20:70, None]:
        stepped, _, state = averages(step, state)
    expected = averages.between(life.double().numpy(), np.array([20]), np.array([70]))
    np.testing.assert_allclose(stepped, expected, atol=1e-5)


def test_a_run_that_goes_on_has_at_least_the_time_left_that_it_was_seen_to_run():
    fleet = Fleet([np.zeros((41, 1), np.float32)] * 2, np.array([True, False]), RunningAverages(40), 100)
    examples = fleet.drawn(np.random.default_rng(0))
    firsts = examples.take((examples.share == 0) & (examples.stretch == 1))
    targets = firsts.targets(torch.tensor([[1, 0], [0.5, 0.25]]))
    assert targets[:, 1].tolist() == pytest.approx((0.4 + 0.25 * firsts.run).tolist())


def test_the_exported_forest_is_the_one_that_was_fitted():
    torch.manual_seed(0)
    inputs, columns, trees = torch.randn(400, 5), torch.tensor([1, 3, 4]), forest.Forest()
    targets = inputs[:, [1, 3]].sigmoid()
    trees.fit(inputs, targets, columns, seed=0)
    plain = ExtraTreesRegressor(
        forest.TREES, max_leaf_nodes=forest.LEAVES, min_samples_leaf=5, max_features=0.33, random_state=0
    ).fit(inputs[:, columns], targets.numpy() * forest.IMPORTANCE)
    (exported,) = Graph(to_onnx(trees, {"x": inputs[:2]}, ["y"]))(x=inputs.numpy())
    np.testing.assert_allclose(exported * forest.IMPORTANCE, plain.predict(inputs[:, columns]), atol=1e-5)


def test_units_that_outlive_the_failures_lengthen_what_age_alone_expects():
    alone, among_others = LifeTable(), LifeTable()
    alone.fit(np.ones(1), np.array([True]), horizon=10)
    among_others.fit(np.array([1.0, 3, 3, 3]), np.arange(4) == 0, horizon=10)
    new = torch.zeros(1, 1)
    assert (alone(new)[0, 1], among_others(new)[0, 1]) == pytest.approx((0.1, 0.25), rel=0.02)


def test_the_better_reader_weighs_more_and_the_interval_holds_nine_times_in_ten():
    random = np.random.default_rng(0)
    truth = random.random(4000)
    opinions = np.c_[truth[:, None] + random.normal(0, [0.05, 0.2, 0.01], (4000, 3)), np.full(4000, 0.5)]
    blend = fit_blend(opinions, truth, np.array([True, True, False, True]), lives=100)
    said = opinions @ blend.weights
    assert blend.weights == pytest.approx([0.94, 0.06, 0, 0], abs=0.04)
    assert np.mean(np.abs(said - truth) <= blend.reach_at(said)) == pytest.approx(0.9, abs=0.015)


def test_one_way_to_fail_is_one_cluster_however_stretched():
    for seed in range(10):
        latents = np.random.default_rng(seed).normal(size=(40, 8)) * [5, 1, 1, 1, 1, 1, 1, 1]
        assert not cluster_failures(latents).any()


def test_two_ways_to_fail_are_found_and_named_by_what_sets_them_apart():
    truth = np.arange(60) % 3 == 0
    labels = cluster_failures(np.random.default_rng(0).normal(size=(60, 8)) + 4 * truth[:, None])
    assert labels.tolist() == truth.tolist()
    drift = np.where(truth[:, None], [3, 0, 0, 2, -3], [3, 4, 2, 0, 0]).astype(float)
    names = name_failure_modes(labels, drift, ["heat", "noise", "oil", "speed", "flow"])
    assert names == ("noise up, oil up", "flow down, speed up")
