import numpy as np
import torch

from stepwatch_training.wear.examples import averages_between
from stepwatch_training.wear.failure_modes import cluster_failures, name_failure_modes
from stepwatch_training.wear.life_tracker import WearTracker


def test_training_examples_hold_what_the_shipped_tracker_would():
    tracker, life = WearTracker(3, life=100, width=8, failure_modes=0), torch.randn(80, 5)
    state, one = torch.zeros(1, tracker.state_size), torch.ones(1)
    for step in life[20:70, None]:
        state = tracker(None, step[:, 0], step[:, 1], step[:, 2:], one, one, state)[-1]
    expected = averages_between(tracker, life.double().numpy(), np.array([20]), np.array([70]))
    np.testing.assert_allclose(state[0, 1:], expected.ravel(), atol=1e-5)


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
