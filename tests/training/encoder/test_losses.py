"""Each expected value is worked out by hand from the paper's equations."""

from math import exp, log, sqrt

import pytest
from torch import tensor

from stepwatch_training.encoder import losses
from stepwatch_training.recipe import changed, load_recipe


def test_reconstruction_is_the_mean_squared_distance_between_windows():
    windows = tensor([[[1.0, 2.0], [3.0, 4.0]], [[0.0, 0.0], [0.0, 0.0]]])
    rebuilt = tensor([[[1.0, 0.0], [3.0, 3.0]], [[3.0, 0.0], [0.0, 0.0]]])
    assert losses.reconstruction(windows, rebuilt).item() == pytest.approx(((4 + 1) + 9) / 2)


def test_triplet_is_a_hinge_on_cosines_and_ignores_length():
    anchor = tensor([[2.0, 0.0], [1.0, 0.0]])
    positive = tensor([[5.0, 5.0], [3.0, 0.0]])  # cosines 1/sqrt(2) and 1
    negative = tensor([[3.0, 4.0], [-1.0, 0.0]])  # cosines 3/5 and -1
    expected = ((3 / 5 - 1 / sqrt(2) + 1) + 0) / 2
    assert losses.triplet(anchor, positive, negative, margin=1).item() == pytest.approx(expected)


def test_triplet_passes_gradient_to_all_three():
    latents = [tensor([[1.0, slope]], requires_grad=True) for slope in (0.0, 1.0, 0.5)]
    losses.triplet(*latents, margin=1).backward()
    assert all(latent.grad.abs().sum() > 0 for latent in latents)


def test_prototype_pulls_starts_and_ends_to_the_first_two_unit_vectors():
    first = tensor([[1.0, 0.0, 0.0], [0.0, 0.0, 2.0]])  # squared distances 0 and 5
    last = tensor([[1.0, 0.0, 0.0]])  # 2
    assert losses.prototype(first, last).item() == pytest.approx((0 + 5) / 2 + 2)


def test_order_punishes_an_angle_that_runs_against_time():
    theta, other = tensor([0.0, 0.0, 0.0]), tensor([0.25, 0.25, 9.0])
    expected = (log(1 + exp(-2)) + log(1 + exp(2)) + 0) / 3
    assert losses.order(theta, other, tensor([1.0, -1.0, 0.0])).item() == pytest.approx(expected)


@pytest.mark.parametrize(("done", "ramp"), [(0, 0.1), (0.25, 0.55), (0.5, 1), (0.9, 1)])
def test_triplet_and_prototype_warm_up_while_reconstruction_holds(done, ramp):
    recipe = changed(load_recipe("wear"), {"losses": {"warm_up": 0.5, "reconstruction": 20}})
    weights = losses.weights(recipe.losses, done, window_values=100)
    assert [weights[name] for name in ("reconstruction", "triplet", "prototype")] == pytest.approx(
        [0.2, 0.7 * ramp, 0.3 * ramp]
    )
