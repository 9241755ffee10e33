import math

import numpy as np
import pytest
import torch

from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.sampling import Sampler
from stepwatch_training.encoder.soft_contrast import STRETCH_STEPS, _contrast, soft_contrast
from stepwatch_training.recipe import load_recipe
from tests.training.runs import run_of


def test_the_other_view_counts_in_full_and_the_rest_by_their_weights():
    views = torch.tensor([[1.0], [-1.0]]).repeat(2, 1, 1, 1)  # two members, and both views agree
    total = math.log(math.e + 2 / math.e)
    expected = (total - 1) + 2 * 0.25 * (total + 1)
    assert _contrast(views, torch.full((2, 2), 0.25)).item() == pytest.approx(expected)


def test_latents_in_time_order_cost_less_than_the_same_ones_shuffled():
    turns = torch.linspace(0, 3, STRETCH_STEPS)
    views = 3 * torch.stack([turns.cos(), turns.sin()], dim=1).expand(2, 2, -1, -1)
    shuffled = views[:, :, np.random.default_rng(0).permutation(STRETCH_STEPS)]
    values = torch.zeros(2, STRETCH_STEPS, 1)
    assert soft_contrast(views, values) < soft_contrast(shuffled, values)


def test_a_stretch_keeps_to_one_run_in_time_order_however_short_the_run():
    steps = Steps([run_of(np.zeros((length, 1))) for length in (3, 200, 32)])
    stretches = Sampler(steps, load_recipe("wear").losses, np.random.default_rng(0)).stretches(300, 32)
    assert (steps.run[stretches] == steps.run[stretches[:, :1]]).all()
    assert (np.diff(stretches) >= 0).all()
